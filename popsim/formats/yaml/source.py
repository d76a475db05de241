"""YAML text made fit for the parser, and the parser's complaints made fit for people."""

import re
from dataclasses import dataclass

from popsim.errors import InputError, KeyPath
from popsim.formats import limits
from popsim.formats.text import DASHES, INVISIBLE, SPACES, excerpt, too_large

TABS = "is indented with a tab, whose width differs between editors. Indent with spaces."
TOO_DEEP = f"is nested beyond the limit of {limits.NESTING} levels. Check its brackets."

_BLANKS = str.maketrans(
    dict.fromkeys(SPACES + "\f\v", " ")
    | dict.fromkeys(INVISIBLE, "")
    | dict.fromkeys("\r\x85\u2028\u2029", "\n")
)
_UNPRINTABLE = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_TAB_INDENT = re.compile(r" *+\t\s*+[^\s#]")
_CODE_FENCE = re.compile(r"^```\w*+ *+$", re.MULTILINE)
_BULLET = re.compile(rf"^( *+)[{DASHES}•](?= )", re.MULTILINE)
# Straight quotes are matched too, so that whatever they enclose is passed over.
_QUOTED = re.compile(
    r"""(?P<before>(?:^|[\[{,:]|[-?](?=[ ]))\ *+)(?:
        "(?:[^"\\\n]|\\.)*+" | '(?:[^'\n]|'')*+'
        | (?:[“”„«](?P<double>[^“”„«»\n]*+)[“”»] | [‘’‚](?P<single>[^‘’‚\n]*+)[‘’])
          (?=\ *+(?:$|[,\]}:\#]))
    )""",
    re.MULTILINE | re.VERBOSE,
)
_JSON_START = re.compile(r'\s*+\{\s*+"')
_JSON_ESCAPE = re.compile(r"\\\\|\\u(d[89ab][0-9a-f]{2})\\u(d[c-f][0-9a-f]{2})", re.IGNORECASE)
# A reference system's code, as in EPSG:3035, is a value.
_NO_SPACE = re.compile(r"(?!(?i:EPSG|ESRI):\d+$)(?P<key>[^\W\d][\w.-]*+):(?P<value>[^\s/\\].*)")
_EQUALS = re.compile(r"(?P<key>[^\W\d][\w.-]*+) *+= *+(?P<value>[^=].*)")

# A phrase of the parser's complaint, and the fix that usually goes with it.
_BACKSLASH = "In double quotes \\ starts an escape. Write paths with /, or use single quotes."
_FIXES = {
    "escape": _BACKSLASH,
    "decimal number": _BACKSLASH,  # after \U, as in "C:\Users"
    "quoted scalar": "Close the quotation mark.",
    "flow sequence": "Put commas between items, close each [, and quote text with brackets.",
    "flow mapping": "Put commas between entries, close each {, and quote text with brackets.",
    "flow node": "Look for a doubled comma or a bracket left open.",
    "mapping values": "Line up the keys of a section, and quote text that holds a colon.",
    "simple key": "Write each entry as key: value, and start a comment with #.",
    "block mapping": "Line up the keys of a section, and put quotes around a whole value or none.",
    "block collection": "Line up the dashes of a list.",
}


@dataclass(frozen=True)
class YamlText:
    """Cleaned text, with the same lines as the file. They count from 0, as in the parser."""

    name: str
    lines: list[str]
    tab_indented: frozenset[int]
    is_json: bool

    def error(self, cause: str, line: int, at: KeyPath = ()) -> InputError:
        """A refusal at a line. Without a key, the line is the subject of `cause`."""
        subject = "" if at else "this line "
        return InputError(subject + cause, at, f"{self.name}:{line + 1}")

    def syntax_error(self, complaint: str, start: int, line: int, in_flow: bool) -> InputError:
        """Explain a complaint about `line`, within something that began on line `start`."""
        line = min(line, len(self.lines) - 1)
        if "nesting" in complaint:  # libyaml looks ahead, and may reach its own limit first
            return self.error(TOO_DEEP, line)
        if not in_flow:
            if tabbed := [number for number in self.tab_indented if start - 1 <= number <= line]:
                return self.error(TABS, min(tabbed))
            # A malformed entry often comes to light only at the next one.
            filled = [n for n in range(line) if self.lines[n].strip()[:1] not in ("", "#")]
            for number in (*filled[-1:], line):
                if cause := malformed_entry(self.lines[number].lstrip(" -")):
                    return self.error(cause, number)
        if any(phrase in complaint for phrase in ("flow", "quoted scalar", "simple key")):
            line = min(start, line)
        fix = next(
            (fix for phrase, fix in _FIXES.items() if phrase in complaint),
            "Put quotes around text that starts with a sign such as *, @, % or >.",
        )
        return self.error(f"is not valid YAML ({complaint}). {fix}", line)


def malformed_entry(text: str) -> str | None:
    """The cause, if `text` is an attempt at `key: value` such as `r:2` or `r = 2`."""
    for pattern, fault in ((_NO_SPACE, "a space after the colon"), (_EQUALS, "a colon for the =")):
        if entry := pattern.match(text):
            return f"needs {fault}. Write {excerpt(entry['key'] + ': ' + entry['value'])}"
    return None


def prepare(text: str, name: str) -> YamlText:
    """Undo what editors and word processors do to spaces, list dashes and quotation marks."""
    if len(text) > limits.DOCUMENT_BYTES:
        raise too_large(name, limits.DOCUMENT_BYTES)
    text = text.replace("\r\n", "\n").translate(_BLANKS)
    if found := _UNPRINTABLE.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"this line holds the unprintable character U+{ord(found[0]):04X}. Delete it.",
            where=f"{name}:{line}",
        )
    tabbed = frozenset(n for n, line in enumerate(text.split("\n")) if _TAB_INDENT.match(line))
    text = _CODE_FENCE.sub("", text.replace("\t", " "))
    if not text.isascii():
        text = _QUOTED.sub(_straighten, _BULLET.sub(r"\1-", text))
    is_json = bool(_JSON_START.match(text))
    if is_json:
        text = _JSON_ESCAPE.sub(_join_surrogates, text)
    return YamlText(name, text.split("\n"), tabbed, is_json)


def _straighten(quoted: re.Match[str]) -> str:
    inside = quoted["single"] if quoted["double"] is None else quoted["double"]
    if inside is None:
        return quoted[0]
    # Single quotes, because they leave the backslashes of a Windows path alone.
    return quoted["before"] + "'" + inside.replace("'", "''") + "'"


def _join_surrogates(escape: re.Match[str]) -> str:
    """JSON writes a character above U+FFFF as two escapes, and YAML as one."""
    if not escape[1]:
        return escape[0]
    return f"\\U{ord(bytes.fromhex(escape[1] + escape[2]).decode('utf-16-be')):08x}"
