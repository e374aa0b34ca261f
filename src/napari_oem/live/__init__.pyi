from .micromanager import MicroManagerCamera as MicroManagerCamera
from .pushed import PushedFrames as PushedFrames
from .session import Session as Session
from .simulated import SimulatedCamera as SimulatedCamera
