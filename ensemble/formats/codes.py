"""Names for formats that limit them, kept distinct."""

import re
from collections.abc import Iterable


def distinct_codes(names: Iterable[str], longest: int = 1000, allowed: str = r"[^\s\"#>]") -> dict[str, str]:
    """A name that fits stays. Another loses forbidden letters, is cut, and is numbered if it then collides."""
    fitted = {
        name: "".join(letter if re.fullmatch(allowed, letter) else "_" for letter in name)[:longest] for name in names
    }
    codes = {name: name for name, code in fitted.items() if code == name}
    taken = set(codes)
    for name in sorted(fitted.keys() - taken):
        code = fitted[name]
        number = 0
        while code in taken:
            number += 1
            code = f"{fitted[name][: longest - len(str(number))]}{number}"
        codes[name] = code
        taken.add(code)
    return codes
