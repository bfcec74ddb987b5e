# The kernels take the same arguments as their plain references, by position.
from ..dsp.tracking.verdict_reference import describe as describe
from ..dsp.tracking.verdict_reference import judge as judge
from ..dsp.tracking.verdict_reference import weigh as weigh
