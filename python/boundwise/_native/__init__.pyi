__all__ = ["SOURCES", "VERSION", "disable_simd", "simd_level"]

SOURCES: str
VERSION: str

def simd_level() -> str: ...
def disable_simd(disabled: bool) -> None: ...
