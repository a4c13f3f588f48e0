"""One folder for each question: its function in ``study``, its ``result``, its ``figures`` and its ``command``."""

# In the order in which ``optfish --help`` lists their commands.
STUDIES = (
    "show",
    "equations",
    "solve",
    "compare",
    "cooperate",
    "policy",
    "steady",
    "hindcast",
    "simulate",
    "tune",
    "reference_points",
    "forecast",
    "sweep",
    "sensitivity",
    "break_even",
    "crosscheck",
    "fit",
    "import_assessment",
    "export",
    "report",
    "reproduce",
)
