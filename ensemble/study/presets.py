"""The Molasse velocity tables of the INSIDE project: Azzola and Gaucher (2024), Tables 3 and 5."""

HORIZONS = (
    "Tertiary",
    "Aquitan",
    "Chatt_Sandserie",
    "Liegende_Tonmergel",
    "Lithothamnienkalk",
    "Purbeck",
    "Malm",
    "Malm_Gamma",
)
VP_M_S = {
    "KIT": (2000, 3600, 4150, 4500, 3400, 4700, 5200, 6000),
    "Blocky": (2800, 3900, 4300, 3800, 4000, 4500, 5500, 6000),
    "EW": (2000, 3200, 3800, 4050, 4280, 5000, 5180, 5700),
}
VS_M_S = {
    "KIT": (800, 1700, 2000, 2350, 1818, 2510, 2790, 3270),
    "Blocky": (1120, 1841, 2072, 1980, 2130, 2400, 2950, 3250),
    "EW": (800, 1500, 1950, 2080, 2250, 2510, 2760, 3150),
}
