"""The unit that a column's heading states."""

import re
import unicodedata

# In this order, so that W/m2 is not taken for W, nor dBm for dB.
_SPELLINGS = {
    "kW/m2": r"kw ?/ ?m\^?2",
    "W/m2": r"w ?[/_]? ?m\^?[-−]?2",
    "klux": "klu?x",
    "lux": "lu?x",
    "uW": "[uμ]w",
    "mW": "mw",
    "kW": "kw",
    "W": "w|watts?",
    "dBm": "dbm",
    "dB": "db",
}


def stated_unit(heading: str) -> str | None:
    """As in "Power (mW)", "power_mw", or "Power" above "mW". A name alone, such as "w", is none."""
    text = unicodedata.normalize("NFKC", heading).lower()
    for unit, spelling in _SPELLINGS.items():
        if re.search(rf"[\s(\[_/]({spelling})[)\]]?(\s|$)", text):
            return unit
    return None
