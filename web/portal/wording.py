"""What a message says. It names no person, department, date or treatment, since others may read a phone's screen."""

from sooner.protocols.portal import Envelope
from sooner.web.portal.languages import Language
from sooner.web.portal.settings import Settings


def message_for(envelope: Envelope, link: str, language: Language, settings: Settings) -> tuple[str, str]:
    """The subject, which is empty for an SMS, and the text."""
    _, topics = language.gettext, set(envelope.topics)
    if topics & {"moved", "rebooked"}:
        subject, action = _("Your appointment has been moved"), _("See the new time here:")
    elif "cancelled" in topics:
        subject, action = _("An appointment has been cancelled"), _("See your appointments here:")
    elif "booked" in topics:
        subject, action = _("Your appointment is booked"), _("See your appointments here:")
    elif "question" in topics:
        subject, action = _("A question about your appointments"), _("Please answer here:")
    else:
        subject, action = _("A new link to your page"), _("See your appointments here:")
    sentences = [f"{subject}."]
    if "question" in topics and topics - {"question", "link"}:
        sentences.append(_("We also have a question for you."))
    news = " ".join([*sentences, action])
    if envelope.channel == "sms":
        return "", f"{settings.hospital_name or _('Your hospital')}: {news} {link}"
    closing = [_("This link is for you alone. Please do not pass it on.")]
    if settings.hospital_phone:
        closing.append(_("If you need help, call us on %(phone)s.") % {"phone": settings.hospital_phone})
    return subject, "\n\n".join([news, link, " ".join(closing), settings.hospital_name or _("Your hospital")])
