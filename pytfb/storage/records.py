"""The tag of each internal record. The classes that users get register themselves where they are defined."""

from ..fitting import analysis
from ..inference.contrasts import Contrasts
from ..inference.findings import Findings
from ..inference.intervals import Inference
from ..inference.splits import Reported, SplitInference
from ..inputs.design import Design
from ..inputs.sampling import Sampling
from ..inputs.study import Study
from ..models import linear, predictions
from ..models.auto import MixtureForm
from ..models.base import ArmFit
from ..models.gp.form import ProcessForm
from ..models.gp.kernel import Prior
from ..models.influence import Influence
from ..models.krls.form import KernelForm
from ..models.krls.kernels import Kernel
from ..settings import Settings, Variant
from ..weights.solve import Certificate, Solver

RECORDS: dict[str, type] = {
    "analysis": analysis.Analysis,
    "setup": analysis.Setup,
    "study": Study,
    "design": Design,
    "sampling": Sampling,
    "settings": Settings,
    "variant": Variant,
    "solver": Solver,
    "arm": analysis.Arm,
    "split": analysis.Split,
    "fold": analysis.Fold,
    "certificate": Certificate,
    "fit": ArmFit,
    "fit_error": analysis.FitError,
    "influence": Influence,
    "linear_form": linear.LinearForm,
    "regression_form": linear.RegressionForm,
    "kernel_form": KernelForm,
    "kernel": Kernel,
    "process_form": ProcessForm,
    "process_prior": Prior,
    "mixture_form": MixtureForm,
    "prediction_form": predictions.PredictionForm,
    "linearised_form": predictions.LinearisedForm,
    "posterior_form": predictions.PosteriorForm,
    "bootstrap_form": predictions.BootstrapForm,
    "reported": Reported,
    "split_inference": SplitInference,
    "contrasts": Contrasts,
    "inference": Inference,
    "findings": Findings,
}
