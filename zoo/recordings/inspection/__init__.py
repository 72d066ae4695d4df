"""``steps.py`` fills in a survey, ``report.py`` describes it, ``draft.py`` writes its rig."""
