"""Findings: the notes, warnings and holds that any part of Trueweight reports."""

from enum import StrEnum
from typing import Self


class Severity(StrEnum):
    """How much attention a finding needs."""

    NOTE = "note"
    """Something was done or assumed, and is probably right."""
    WARNING = "warning"
    """A result may be wrong, and a person should look."""
    HOLD = "hold"
    """A signal's orders must not be placed until a person has acted."""


class Finding(str):
    """Something that the user should know, with a stable code and a severity for programs to decide by.

    A finding is also the line that a person reads, such as "prices.csv: warning: the last date is a year ahead".
    So a list of findings is a list of text too, which is what `notes` has always been.
    """

    code: str
    """Names the kind of finding. The manual lists the codes, and they do not change between releases."""
    severity: Severity
    text: str
    """What was found and what to do about it, without the subject or the word "warning"."""
    subject: str
    """The file, symbol or account that it is about, or "" where the context says so."""
    heading: str
    """The file that the line above names, where the finding is shown indented below that line."""

    def __new__(cls, code: str, severity: Severity, text: str, subject: str = "", heading: str = "") -> Self:
        line = text
        if severity == Severity.WARNING:
            line = f"warning: {line}"
        if subject:
            line = f"{subject}: {line}"
        if heading:
            line = f"  {line}"
        finding = super().__new__(cls, line)
        finding.code = str(code)
        finding.severity = Severity(severity)
        finding.text = text
        finding.subject = subject
        finding.heading = heading
        return finding

    def __getnewargs__(self) -> tuple[str, Severity, str, str, str]:  # type: ignore[override]
        return self.code, self.severity, self.text, self.subject, self.heading

    @classmethod
    def note(cls, code: str, text: str) -> Self:
        return cls(code, Severity.NOTE, text)

    @classmethod
    def warning(cls, code: str, text: str) -> Self:
        return cls(code, Severity.WARNING, text)

    @classmethod
    def hold(cls, code: str, text: str) -> Self:
        return cls(code, Severity.HOLD, text)

    @property
    def is_warning(self) -> bool:
        return self.severity == Severity.WARNING

    @property
    def message(self) -> str:
        """What it is about and the text, for a place that shows the severity in its own way."""
        return ": ".join(filter(None, [self.heading, self.subject, self.text]))

    def about(self, subject: str) -> Self:
        """The same finding, with `subject` named in front of it."""
        subject = ": ".join(filter(None, [subject, self.heading, self.subject]))
        return type(self)(self.code, self.severity, self.text, subject)

    def under(self, heading: str) -> Self:
        """The same finding, indented to stand below a line that names the file `heading`."""
        return type(self)(self.code, self.severity, self.text, self.subject, heading)

    def to_dict(self) -> dict[str, str]:
        return {"code": self.code, "severity": self.severity.value, "text": self.message}
