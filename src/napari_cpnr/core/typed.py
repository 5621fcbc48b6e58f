"""Numbers as people type them."""

import re

from napari_cpnr.core.errors import InputError


def typed_number(text: str, name: str) -> float:
    """Takes a decimal point or a decimal comma, but does not guess at 1,234."""
    cleaned = text.strip().replace("−", "-")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cleaned):
        whole, part = cleaned.split(",")
        raise InputError(f"{name} is ambiguous as {cleaned}. Type {whole}{part} or {whole}.{part}.")
    try:
        return float(cleaned.replace(",", "."))
    except ValueError:
        problem = f"must be a number, not {cleaned!r}" if cleaned else "is empty. Type a number"
        raise InputError(f"{name} {problem}.") from None


def typed_flag(text: str, name: str) -> bool:
    for flag, words in ((True, ("true", "yes", "on", "1")), (False, ("false", "no", "off", "0"))):
        if text.strip().lower() in words:
            return flag
    raise InputError(f"{name} must be true or false, not {text.strip()!r}.")


def typed_share(text: str, name: str) -> float:
    """50%, 50 or 0.5. A bare 1 could be either."""
    number = typed_number(text.strip().removesuffix("%"), name)
    share = number / 100 if "%" in text or number > 1 else number
    if not 0 < share < 1:
        raise InputError(
            f"{name} must be above 0% and under 100%, as in 50%, not {text.strip()!r}."
        )
    return share


def typed_assignment(text: str) -> tuple[str, str]:
    name, has_value, value = text.partition("=")
    if not has_value:
        raise InputError(f"A parameter must be like NAME=VALUE, not {text.strip()!r}.")
    return name.strip(), value.strip()


def typed_shape(text: str, name: str) -> tuple[int, ...]:
    """Sizes apart by x, ×, commas or spaces."""
    sizes = re.split(r"\s*[xX×,;*\s]\s*", text.strip().strip("()[]").strip())
    if not all(re.fullmatch(r"-1|[0-9]{1,18}", size) for size in sizes) or len(sizes) < 2:
        raise InputError(f"{name} must be like 768x1024 or 400x768x1024, not {text!r}.")
    return tuple(map(int, sizes))


def typed_numbers(text: str, name: str) -> tuple[float, ...]:
    """Numbers apart by x, ×, semicolons or spaces, or by commas that cannot be decimal marks."""
    comma = (
        "," if "." in text or (text.count(",") > 1 and not re.search(r"[xX×;\s]", text)) else r",\s"
    )
    parts = re.split(rf"\s*(?:{comma}|[xX×;\s])\s*", text.strip())
    return tuple(typed_number(part, name) for part in parts)


def typed_spans(text: str, name: str, example: str) -> tuple[slice, ...]:
    """Spans such as 100:200, or single numbers, apart by commas."""
    spans = [
        re.fullmatch(r"([0-9]{0,10})(?:(:)([0-9]{0,10}))?", span)
        for span in re.split("[,;]", "".join(text.split()))
    ]
    if not all(span and span[0] for span in spans):
        raise InputError(f"{name} must be like {example}, not {text!r}.")
    return tuple(
        slice(int(start) if start else None, int(stop) if stop else None)
        if colon
        else slice(int(start), int(start) + 1)
        for start, colon, stop in (span.groups() for span in spans if span)
    )


def typed_slices(text: str, name: str) -> tuple[tuple[int, int], ...]:
    """A (start, stop) for each span. Nothing, or "all", gives none."""
    if text.strip().lower() in ("", "all"):
        return ()
    spans = typed_spans(text, name, "4 or 4:10, which leaves out 10")
    if any(span.stop is None for span in spans):
        raise InputError(f"{name} needs the end of its range, as in 4:10.")
    return tuple((span.start or 0, span.stop) for span in spans)


def typed_spacing(text: str, name: str) -> float | tuple[float, ...] | None:
    """Nothing, one number, or one per axis apart by x, ×, semicolons or spaces."""
    if not text.strip():
        return None
    numbers = typed_numbers(text.strip().removesuffix("mm"), name)
    return numbers[0] if len(numbers) == 1 else numbers
