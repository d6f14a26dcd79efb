"""Named lists of problems, each as `name:budget`, or as `name` for its suggested budget."""

SUITES = {
    "paper": ["P1:60", "P2:70", "P3:60", "P5:65"],
    "must": ["P1:35", "P2:50", "P3:35", "P5:40", "absorber:120"],
    "push": ["P1:25", "P2:35", "P3:25", "P5:30", "absorber:80"],
    # P4 takes longer than the rest together.
    "paper-p4": ["P4:300"],
    "must-p4": ["P4:200"],
    "push-p4": ["P4:120"],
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
    "rough": ["resonance", "contact", "strut", "shaft"],
}
