"""What a table of paths says beyond delays and powers: a line of sight, and what our channel cannot honour."""

import math
import re

_SIGHT = "l ?o ?s|line of sight"
_RAY = re.compile(rf"(\d+ )?({_SIGHT}|specular)( (path|ray|tap|component))?")
_MENTION = re.compile(rf"(?<!no )(?<!non )\b({_SIGHT}|specular|rice|ric[ie]an|k ?factor)\b")
_K_FACTOR = re.compile(r"\b(k ?factor|k ?1? ?db|ric(e|[ie]an) (k|factor))|^k$")
_SHAPES_THE_CHANNEL = re.compile(
    r"doppler|fading|distribution|spectrum|shift|speed|velocity|phase|angle|\b(ao[ad]|f ?d|[km]?hz)\b"
)
_AS_WE_HAVE_IT = re.compile(r"(rayleigh|jakes|clarke|class(ic|ical)?|nlos|n a)?( (fading|path|spectrum))?")
_YES = ("1", "x", "y", "yes", "true")
_STEADY_DB = 100  # the K-factor of a ray with no fading beside it, which is as closely as the channel holds its power

Pair = tuple[float, float]  # seconds and dB


def plain(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text.lower()))


def is_ray(heading: str, cell: str) -> bool:
    """Whether the cell marks its row as a line of sight."""
    is_ticked = re.fullmatch(f"(is ?)?({_SIGHT})", plain(heading)) and plain(cell) in _YES
    return bool(is_ticked or _RAY.fullmatch(plain(cell)))


def names_a_fading(cell: str) -> bool:
    return bool(re.match("rayleigh|rice|ric[ie]an", plain(cell)))


def is_k_factor(heading: str) -> bool:
    return bool(_K_FACTOR.search(plain(heading))) and "db" in heading.lower()


def is_unheeded(heading: str, cells: list[str]) -> bool:
    """Whether these cells of a column ask for something other than Rayleigh fading with the Jakes spectrum."""
    matters = _SHAPES_THE_CHANNEL.search(plain(heading)) or _K_FACTOR.search(plain(heading))
    others = [cell for cell in cells if not _AS_WE_HAVE_IT.fullmatch(plain(cell))]
    return any(matters or is_ray(heading, cell) or mentions_a_ray(cell) for cell in others)


def mentions_a_ray(text: str) -> bool:
    return bool(_MENTION.search(plain(text)))


def with_ray(ray: Pair, others: list[Pair]) -> tuple[list[Pair], float]:
    """Join the ray and the fading at its delay into one Rician path. Return all paths, that one first, and its K."""
    delay, ray_db = ray
    fading = sum(10 ** ((power_db - ray_db) / 10) for at, power_db in others if at == delay)
    paths = [(delay, ray_db + 10 * math.log10(1 + fading)), *(path for path in others if path[0] != delay)]
    return paths, round(-10 * math.log10(fading), 9) if fading else _STEADY_DB
