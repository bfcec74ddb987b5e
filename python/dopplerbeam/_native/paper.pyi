# The kernels take the same arguments as their plain references, by position.
from ..dsp.paper.reference import beamform as beamform
from ..dsp.paper.reference import combine as combine
from ..dsp.paper.reference import compensate as compensate
from ..dsp.paper.reference import cost_curves as cost_curves
from ..dsp.paper.reference import equalise as equalise
from ..dsp.paper.reference import least_mode as least_mode
from ..dsp.paper.reference import levels as levels
from ..dsp.paper.reference import match_known as match_known
from ..dsp.paper.reference import newton_step as newton_step
from ..dsp.paper.reference import pair_curves as pair_curves
from ..dsp.paper.reference import pair_form as pair_form
from ..dsp.paper.reference import scan as scan
from ..dsp.paper.reference import steer_and_combine as steer_and_combine
from ..dsp.paper.reference import subarray_fit as subarray_fit
