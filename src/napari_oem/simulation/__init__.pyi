from .camera import Camera as Camera
from .probe import Probe as Probe
from .samples import sample_path as sample_path
from .scenes import chart as chart
from .scenes import tissue as tissue
