"""The columns of an appointment book, and what hospitals' systems call them.

Only names that leave no doubt are here. A header that may mean something else is judged with its values, in
book/survey.py, where a wrong guess cannot make a file unreadable.
"""

from sooner.formats.tables.headers import Column


def _joined(firsts: str, seconds: str) -> tuple[str, ...]:
    return tuple(f"{first} {second}" for first in firsts.split("|") for second in seconds.split("|"))


_NUMBER = "id|no|nr|num|number|nummer|identifier|code|key|ref"
_VISIT = "appointment|appt|apt|visit|encounter|scheduled|slot"
_START = "start|begin|appointment start|appt start|visit start|slot start|scheduled start"
_END = "end|stop|finish|appointment end|appt end|visit end|slot end|scheduled end"

PATIENT = Column(
    "patient",
    (
        *_joined("patient|pat|pt|client|subject|person", _NUMBER),
        *_joined("medical record|hospital|nhs|chart|ur", "no|number"),
        *("mrn", "patient mrn", "pat mrn", "pat mrn id", "pid", "patienten id", "patientennummer"),
    ),
    required=True,
    fallbacks=("patient name", "pt", "client", "subject"),
    pattern=(
        r"(hospital|medicalrecord|medrec|chart|nhs|account|acct|member|record)(id|no|nr|num|nbr|number)|mr(no|num|number)"
        r"|(id|no|nr|num|numero|cod|codigo|code)?(de|du|del)?(patient|patienten|patientin|pat|pt|paciente|paziente|pacjent"
        r"|client|klient)(id|no|nr|num|nbr|number|nummer|code|key|sk|fk|ser|uid|uuid|guid|mrn|durablekey|name|naam)?"
        r"|ipp|nhc|bsn|chi(no|number)?|nhi(no|number)?|urn"
    ),
)

_PLACES = (
    "resource|ressource|recurso|room|theatre|theater|operatingroom|scanner|machine|device|equipment|linac|chair|bed"
    "|suite|operatory|bay"
    "|kamer|apparaat|raum|zimmer|gerat|saal|salle|appareil|sala|consultorio|equipo|ambulatorio"
)
_STAFF = (
    "doctor|dr|doc|physician|clinician|consultant|provider|prov|practitioner|surgeon|ana?esthetist|ana?esthesiologist"
    "|nurse|therapist|physio|physiotherapist|dentist|hygienist|radiographer|sonographer|radiologist|technician|tech"
    "|technologist|midwife|psychologist|specialist|assistant|staff|staffmember|employee|interpreter|operator|hcp"
    "|seenby|attending|with|arts|behandelaar|zorgverlener|medewerker|chirurg|arzt|behandler|therapeut|operateur|mitarbeiter"
    "|medecin|praticien|chirurgien|infirmiere?|medico|doctora|cirujano|profesional|enfermer[ao]|dottore"
)
_BEFORE = (
    "(id|code|name|nom|appt|appointment|visit|assigned|attending|rendering|performing|treating|operating|lead|main"
    "|second|scheduled|exam|treatment|op|or|scrub|behandel|behandelend|behandelnder|behandlungs|spreek)?"
)
_AFTER = r"(id|no|nr|num|nbr|number|nummer|code|key|sk|fk|name|naam|fullname|npi|\d|s)?"
PLACE_HEADER = f"{_BEFORE}({_PLACES}){_AFTER}|or|op"
STAFF_HEADER = f"{_BEFORE}({_STAFF}){_AFTER}"
UNIT_HEADER = (
    f"{_BEFORE}(clinic|location|site|department|dept|unit|facility|campus|agenda|calendar|kalender|poli|polikliniek"
    f"|locatie|afdeling|standort|abteilung|ambulanz|klinik|lieu|clinique|clinica|centro){_AFTER}"
)
"""Each matches the key of a header: for a room or machine, for a person, and for a unit that holds many of those."""

COLUMNS = (
    PATIENT,
    Column(
        "resource",
        (
            *_joined("resource|provider|prov|practitioner|room|scanner|machine|device|clinic", "|id|name|code|no"),
            *("doctor", "physician", "clinician", "consultant", "equipment", "linac", "theatre", "agenda"),
        ),
        required=True,
        fallbacks=("location", "department", "dept", "modality", "unit", "service"),
        pattern=f"{PLACE_HEADER}|{STAFF_HEADER}|{UNIT_HEADER}",
        several=True,
    ),
    Column(
        "start",
        (*_joined(_START, "|datetime|dttm|at"), *_joined(_VISIT, "datetime|dttm"), "starts", "starts at"),
        dates=True,
        fallbacks=("datetime", "when", "scheduled", "scheduled for", "scheduled at"),
    ),
    Column(
        "start_date",
        (*_joined(f"{_START}|{_VISIT}", "date|dt|day"), "date of visit"),
        dates=True,
        fallbacks=("date", "datum"),
    ),
    Column("start_time", _joined(f"{_START}|{_VISIT}", "time|tm"), dates=True, fallbacks=("time", "tijd", "uhrzeit")),
    Column("end", (*_joined(_END, "|datetime|dttm|at"), "ends", "ends at"), dates=True),
    Column("end_date", _joined(_END, "date|dt"), dates=True),
    Column("end_time", _joined(_END, "time|tm"), dates=True),
    Column(
        "minutes",
        (*_joined("duration|length|duration in|appt length|slot", "min|mins|minutes"), "mins", "minutes duration"),
        fallbacks=("duration", "length", "duur", "dauer", *_joined("appointment|appt|visit|slot", "length|duration")),
    ),
    Column("days", ("duration days", "treatment days", "length days")),
    Column("appointment", _joined("appointment|appt|apt|booking", _NUMBER), fallbacks=("id",)),
    Column("plan", (*_joined("treatment plan|care plan|pathway|journey|episode", "|id"), "plan id")),
    Column("step", ("step no", "step number", "plan step")),
    Column("min_gap_days", ("min gap", "minimum gap", "minimum gap days")),
    Column("max_gap_days", ("max gap", "maximum gap", "maximum gap days")),
    Column(
        "referred",
        ("referral date", "referred on", "referred date", "date referred", "date of referral"),
        dates=True,
        fallbacks=("order date", "ordered on", "date ordered"),
    ),
    Column("earliest", ("earliest date", "earliest start", "not before"), dates=True),
    Column("due", ("due date", "due by", "deadline"), dates=True),
    Column("pinned", ("is pinned", "locked", "do not move")),
    Column("status", _joined("appointment|appt|apt|visit|booking|slot", "status|state|status name")),
    Column(
        "cancelled",
        (
            "canceled",
            *_joined("is", "cancelled|canceled"),
            *_joined("cancelled|canceled|cancel|cancellation", "date|on|at|flag"),
        ),
    ),
    Column("urgency"),
    Column("moves"),
    Column("buffer_minutes"),
    Column("series"),
    Column("every_days"),
    Column("keep_time"),
    Column("keep_resource"),
    Column("urgent"),
    Column("attendance"),
    Column("linked_to"),
)

SYNONYMS = {"date": "start_date", "time": "start_time", "stop": "end", "id": "appointment"}
"""Other names that `--column` takes for ours."""

WISHES = ("consent", "opt_out", "short_notice", "available", "calendar", "sites")
"""The patients file's own columns, which `--column` may also name."""

TERMS = (
    "plan",
    "days",
    "step",
    "min_gap_days",
    "max_gap_days",
    "referred",
    "earliest",
    "due",
    "pinned",
    "urgency",
    "moves",
)
"""The columns beyond who, where and when. Each is also a field of Appointment."""

LATER_TERMS = (
    "buffer_minutes",
    "series",
    "every_days",
    "keep_time",
    "keep_resource",
    "urgent",
    "attendance",
    "linked_to",
)
"""Those that came with version 2 of our FHIR extensions and calendars. They are written only where they are used."""
