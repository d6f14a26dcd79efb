"""Named lists of problems, each as `name:budget`, or as `name` for its suggested budget."""

SUITES = {
    "paper": ["P1:60", "P2:70", "P3:60", "P5:65"],
    "suggested": ["P1:35", "P2:50", "P3:35", "P5:40", "absorber:120"],
    "tight": ["P1:25", "P2:35", "P3:25", "P5:30", "absorber:80"],
    # P4 takes longer than the rest together.
    "paper-p4": ["P4:300"],
    "suggested-p4": ["P4:200"],
    "tight-p4": ["P4:120"],
    "paper-tight": ["P1:25", "P2:35", "P3:25", "P5:30", "P4:130"],
    "classic": [f"f{number}" for number in range(1, 14)],
    "tuning": ["column", "antenna", "lowpass", "depot"],
    "held-out": ["reactor", "coupler", "mount", "truss"],
    "engineering": [
        "spring",
        "welded-beam",
        "cantilever",
        "pressure-vessel",
        "two-bar",
        "i-beam",
        "heat-sink",
        "belt-drive",
    ],
    "engineering-held-out": [
        "flywheel",
        "wing",
        "steam-pipe",
        "bolted-joint",
        "boost-converter",
        "retaining-wall",
        "oil-cooler",
    ],
    "fresh": [
        "turning",
        "magnet",
        "thermistor",
        "microstrip",
        "loudspeaker",
        "hatch",
        "outfall",
        "canal",
        "scrubber",
        "motor",
    ],
    "rough": ["resonance", "contact", "strut", "shaft"],
    "rough-held-out": ["fan-blade", "cold-plate", "sandwich", "busbar"],
}

# Older names, which stored commands still use.
ALIASES = {"must": "suggested", "push": "tight", "must-p4": "suggested-p4", "push-p4": "tight-p4"}
SUITES |= {old: SUITES[new] for old, new in ALIASES.items()}
