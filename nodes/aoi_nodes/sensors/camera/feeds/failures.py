"""Says why a live feed has failed, and tells the faults of a camera from our own.

No message quotes the whole text of an error, which could hold the address and so a password.
"""

import ssl
import traceback
from pathlib import Path

import av
import httpx

from aoi_nodes.sensors.camera.feeds.feed import FeedError

NO_ANSWER = "no answer in time; check the address and the network"
HTTP_FAILURES = (httpx.TimeoutException, httpx.NetworkError, httpx.RemoteProtocolError)
_OUTSIDE = (FeedError, OSError, av.FFmpegError, *HTTP_FAILURES)
_WITHIN_FFMPEG = (
    av.error.BugError,
    av.error.DemuxerNotFoundError,
    av.error.OptionNotFoundError,
    av.error.ProtocolNotFoundError,
)
_OUR_FOLDER = Path(__file__).parents[1]


def is_our_fault(error: Exception) -> bool:
    """Whether an error comes from our code or its libraries, and not from a camera or a network."""
    return isinstance(error, _WITHIN_FFMPEG) or not isinstance(error, _OUTSIDE)


def underlying(error: Exception) -> Exception:
    """Give the socket's error that httpx has wrapped in one of its own, or else the error itself."""
    if not isinstance(error, httpx.TimeoutException | httpx.NetworkError):
        return error
    cause = error.__context__
    while cause and not isinstance(cause, OSError):
        cause = cause.__context__
    return cause if isinstance(cause, OSError) else error


def explain(error: Exception) -> str:
    """Gives the cause of a failure, and its remedy."""
    error = underlying(error)
    kind = type(error).__name__
    if is_our_fault(error):
        cause = f"{kind} at {_place(error)}, with PyAV {av.__version__}"
        return f"AoI Testbed itself failed to read the feed ({cause}); upgrade it, or report this message"
    if isinstance(error, FeedError):
        return str(error)
    if isinstance(error, av.ExitError | TimeoutError):
        return NO_ANSWER
    if isinstance(error, ssl.SSLError):
        cause = f"TLS failed ({error.reason})"
    elif isinstance(error, httpx.RemoteProtocolError):
        cause = "the answer is not HTTP"
    else:
        cause = getattr(error, "strerror", None) or f"no video ({kind})"
    return f"{cause}; check the address and the network"


def _place(error: Exception) -> str:
    """Names the last line of our own that the error came through."""
    calls = traceback.extract_tb(error.__traceback__)
    ours = [call for call in calls if Path(call.filename).is_relative_to(_OUR_FOLDER)]
    last = (ours or calls)[-1]
    return f"{Path(last.filename).name}:{last.lineno}"
