"""Files in a run's folder that are no part of the run."""

import re

_LITTER = re.compile(
    r"\.lock|\.lease|.*\.draft"  # a writer's own
    r"|\.DS_Store|\._.*|\.localized|__MACOSX|Thumbs\.db|desktop\.ini|\.directory|\.nfs\w+|\.ipynb_checkpoints",
    re.IGNORECASE,
)


def is_litter(name: str) -> bool:
    """What file managers, file systems and cut-off writers leave behind."""
    return bool(_LITTER.fullmatch(name))
