from .results import AnalysisResult, StudyResults, read_results
from .running import check_study, run_study

__all__ = ["AnalysisResult", "StudyResults", "check_study", "read_results", "run_study"]
