"""What the patients of a synthetic hospital are waiting for. Shares, lengths and gaps are invented."""

from sooner.harness.instances.waiting_list import CaseMix, Pathway, Service

# For each specialty: its share of referrals, the tests of a short and of a full work-up, and its treatment.
_SPECIALTIES = {
    "Cardiology": (12, ("Echocardiogram",), ("Echocardiogram", "Exercise test", "CT"), "Catheter lab"),
    "Dermatology": (8, ("Biopsy",), ("Biopsy", "Ultrasound"), "Day surgery"),
    "Ear, nose and throat": (7, ("Audiometry",), ("Audiometry", "CT"), "Day surgery"),
    "Gastroenterology": (8, ("Endoscopy",), ("Endoscopy", "Ultrasound", "CT"), "Theatre"),
    "General surgery": (12, ("Ultrasound",), ("Ultrasound", "CT"), "Theatre"),
    "Gynaecology": (8, ("Ultrasound",), ("Ultrasound", "MRI"), "Day surgery"),
    "Neurology": (8, ("MRI",), ("MRI", "EEG"), "Infusion unit"),
    "Oncology": (7, ("CT",), ("CT", "MRI", "Biopsy"), "Infusion unit"),
    "Ophthalmology": (9, ("Retinal scan",), ("Retinal scan", "MRI"), "Day surgery"),
    "Orthopaedics": (10, ("X-ray",), ("X-ray", "MRI"), "Theatre"),
    "Pulmonology": (6, ("Lung function",), ("Lung function", "CT", "Endoscopy"), "Infusion unit"),
    "Urology": (5, ("Ultrasound",), ("Endoscopy", "CT"), "Theatre"),
}

GENERAL = CaseMix(
    {
        **{name: Service("outpatients", 20) for name in _SPECIALTIES},
        "CT": Service("radiology", 15),
        "MRI": Service("radiology", 30),
        "Ultrasound": Service("radiology", 20),
        "X-ray": Service("radiology", 10),
        "Biopsy": Service("pathology", 30),
        "Endoscopy": Service("endoscopy", 45),
        "Audiometry": Service("function-tests", 30),
        "Echocardiogram": Service("function-tests", 30),
        "EEG": Service("function-tests", 60),
        "Exercise test": Service("function-tests", 30),
        "Lung function": Service("function-tests", 30),
        "Retinal scan": Service("function-tests", 15),
        "Catheter lab": Service("treatment", None),
        "Day surgery": Service("treatment", None),
        "Infusion unit": Service("treatment", None),
        "Theatre": Service("treatment", None),
    },
    [
        pathway
        for clinic, (share, short, full, treatment) in _SPECIALTIES.items()
        for pathway in (
            Pathway("first visit", 0.25 * share, ((clinic,),)),
            Pathway("follow-up", 0.25 * share, ((clinic,),), follow_up=True),
            Pathway("test and result", 0.25 * share, (short, (clinic,))),
            Pathway("work-up", 0.15 * share, (full, (clinic,))),
            Pathway("treatment", 0.10 * share, (short, (clinic,), (treatment,))),
        )
    ],
)

# The plans of these two are those in section 2.3 of the MPAEX paper. Each ends with the consult that orders the next.
GALLBLADDER = CaseMix(
    {
        "Echo-Doppler": Service("radiology", 30),
        "CT": Service("radiology", 20),
        "MRI": Service("radiology", 40),
        "MRCP": Service("radiology", 40),
        "PTC-PTD": Service("radiology", 90),
        "Endo-echo": Service("endoscopy", 45),
        "ERCP and stent": Service("endoscopy", 60),
        "Consult": Service("outpatients", 20),
    },
    [
        Pathway("gallstones", 0.35, (("Echo-Doppler",), ("Consult",))),
        Pathway("ERCP", 0.15, (("ERCP and stent",), ("Consult",))),
        Pathway("PTC", 0.10, (("PTC-PTD",), ("Consult",))),
        Pathway("tumour work-up", 0.40, (("Endo-echo", "CT", "MRI", "MRCP"), ("Consult",))),
    ],
)

BREAST_CANCER = CaseMix(
    {
        "Surgeon": Service("outpatients", 20),
        "Consult": Service("outpatients", 20),
        "Radiologist": Service("radiology", 30),
        "Cytopathologist": Service("pathology", 20),
        "Needle biopsy": Service("pathology", 30),
    },
    [
        Pathway("triple assessment", 0.75, (("Surgeon", "Radiologist", "Cytopathologist"), ("Consult",))),
        Pathway("biopsy", 0.25, (("Needle biopsy",), ("Consult",)), gap_days=5),
    ],
)
