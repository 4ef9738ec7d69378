"""Which parameter file in `config/` suits a radar."""


def preset_for(reach: float, has_elevation: bool) -> str:
    """By the metres to its farthest plots; empty if the defaults serve as well."""
    if reach < 30:
        return "radar_mmwave.yaml"
    if reach > 30_000 and not has_elevation:
        return "radar_surveillance.yaml"
    return "radar_3d.yaml" if has_elevation and 300 < reach < 10_000 else ""
