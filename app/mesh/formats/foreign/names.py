"""meshio's name for the format of each suffix."""

READ = {
    **dict.fromkeys((".bdf", ".nas", ".fem"), "nastran"),
    ".avs": "avsucd",
    ".ugrid": "ugrid",
    ".f3grid": "flac3d",
    **dict.fromkeys((".dat", ".tec"), "tecplot"),
    ".mdpa": "mdpa",
    **dict.fromkeys((".post", ".dato"), "permas"),
    ".h5m": "h5m",
    ".cgns": "cgns",
    ".stl": "stl",
    ".wkt": "wkt",
}
WRITTEN = {
    ".inp": "abaqus",
    **dict.fromkeys((".mesh", ".meshb"), "medit"),
    ".med": "med",
    ".vol": "netgen",
    ".xml": "dolfin-xml",
    **READ,
}
