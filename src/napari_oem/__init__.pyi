# The public names, read by lazy_loader, editors and type checkers alike.
from . import live as live
from . import simulation as simulation
from .batch.restore_files import restore_files as restore_files
from .bundle.calibrate import calibrate as calibrate
from .bundle.calibration import Calibration as Calibration
from .bundle.calibration import load_calibration as load_calibration
from .bundle.coupling.measure import measure_coupling as measure_coupling
from .deconvolution.deconvolve import deconvolve as deconvolve
from .deconvolution.result import Deconvolution as Deconvolution
from .errors import Cancelled as Cancelled
from .errors import InputError as InputError
from .errors import OEMWarning as OEMWarning
from .fusion.fuse import fuse as fuse
from .fusion.mosaic import mosaic as mosaic
from .fusion.result import Fusion as Fusion
from .fusion.result import Mosaic as Mosaic
from .interpolation.interpolate import interpolate as interpolate
from .io.export.save import save_image as save_image
from .io.export.save import save_restoration as save_restoration
from .io.frames import read_frames as read_frames
from .io.tables.cores import read_cores as read_cores
from .io.tables.cores import write_cores as write_cores
from .model.coupling import Coupling as Coupling
from .model.prior import Prior as Prior
from .publication.paragraph import methods_paragraph as methods_paragraph
from .publication.save import save_figure as save_figure
from .restoration.compare import Comparison as Comparison
from .restoration.compare import compare as compare
from .restoration.frame import deconvolve_frame as deconvolve_frame
from .restoration.linear import interpolate_linearly as interpolate_linearly
from .restoration.restore import restore as restore
from .restoration.restorer import Restorer as Restorer
from .restoration.result import Restoration as Restoration
from .restoration.smooth import smooth as smooth
from .restoration.verdicts import verdicts as verdicts

__version__: str
