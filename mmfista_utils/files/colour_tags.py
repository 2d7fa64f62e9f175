"""What the headers of PNG, AVIF and JPEG XL say about colour, which their decoders keep back."""

import re

_SRGB_PRIMARIES = (1, 2)  # in the numbering of ITU-T H.273, where 2 is "not stated"
_SRGB_CURVES = (1, 2, 6, 13)
_SIDE = ((1, 9), (1, 13), (1, 18), (1, 30))  # JPEG XL's four codes for a number: offset and bits
_ENUM = ((0, 0), (1, 0), (2, 4), (18, 6))


def unread_colour_space(data: bytes) -> list[str]:
    """Name the colour space of a PNG or an AVIF file, if it has a code for one that is not sRGB."""
    header = re.split(rb"IDAT|mdat", data, maxsplit=1)[0]
    for code in re.findall(rb"(?:colrnclx\0(.)\0|cICP(.))(.)", header, re.DOTALL):
        primaries, curve = b"".join(code)
        if primaries not in _SRGB_PRIMARIES or curve not in _SRGB_CURVES:
            return ["the colour space, which is HDR or otherwise not sRGB"]
    return []


class _Bits:
    """The fields of a JPEG XL header, which start at the lowest bit of each byte."""

    def __init__(self, data: bytes) -> None:
        self._rest = int.from_bytes(data, "little")

    def take(self, count: int = 1) -> int:
        self._rest, value = divmod(self._rest, 1 << count)
        return value

    def number(self, *codes: tuple[int, int]) -> int:
        offset, count = codes[self.take(2)]
        return offset + self.take(count)

    def skip_size(self) -> None:
        small = self.take()
        for last in (False, True):  # the width is left out if a ratio is given
            if last and self.take(3):
                return
            if small:
                self.take(5)
            else:
                self.number(*_SIDE)

    def skip_depth(self) -> None:
        is_float = self.take()
        self.number((0, 0), (0, 0), (0, 0), (1, 6))
        self.take(4 * is_float)


def decodes_to_linear_light(data: bytes) -> bool:
    """Say whether a JPEG XL file is lossy and has an ICC profile; True if we cannot tell."""
    start = re.search(rb"(?:^|jxlc|jxlp....)\xff\x0a", data, re.DOTALL)
    if start is None:
        return True
    bits = _Bits(data[start.end() :][:4096])
    bits.skip_size()
    if bits.take():  # everything has its default, and the colours are sRGB
        return False
    if bits.take():  # an orientation, and perhaps a size for display, a preview or an animation
        bits.take(3)
        if bits.take(3):
            return True
    bits.skip_depth()
    bits.take()
    for _ in range(bits.number((0, 0), (1, 0), (2, 4), (1, 12))):  # the further channels
        if not bits.take():
            if bits.number(*_ENUM):  # not alpha
                return True
            bits.skip_depth()
            bits.number((0, 0), (3, 0), (4, 0), (1, 3))
            bits.take(8 * bits.number((0, 0), (0, 4), (16, 5), (48, 10)) + 1)  # its name, a flag
    lossy, default_colours, has_profile = bits.take(), bits.take(), bits.take()
    return bool(lossy and not default_colours and has_profile)
