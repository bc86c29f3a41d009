"""A store's warnings with their codes. Earlier releases stored only the text."""

from collections.abc import Mapping
from typing import Any

from ensemble.records.notes import Notice

# Those releases' verdicts went by these words, and their runs keep those verdicts. Never change or extend this.
_SERIOUS_WORDS = {
    "Learning the Earth has not converged": "not_converged",
    "contradict the prior": "prior_contradicted",
    "Delays are summed along unbent rays": "large_structure",
    "or the ellipsoids are too small": "shot_missed",
    "cover only the better of the two": "second_solution",
    "uncertainty is too small": "large_residuals",
    "double-difference fit has not settled": "relocation_not_converged",
    "ellipsoids leave": "coarse_tables",
    "more than the tolerance": "coarse_member_tables",
    "This study has no picks": "no_picks",
}


def warnings_in(attributes: Mapping[str, Any]) -> list[Notice]:
    texts = attributes["warnings"]
    if "warning_codes" in attributes:
        return [Notice(text, **about) for text, about in zip(texts, attributes["warning_codes"], strict=True)]
    return list(map(_from_text, texts))


def _from_text(text: str) -> Notice:
    code = next((code for words, code in _SERIOUS_WORDS.items() if words in text), None)
    return Notice(text, code, "serious") if code else Notice(text, "uncoded")
