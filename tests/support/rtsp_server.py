"""A real RTSP camera on loopback, for the system's Python: PORT USER PASSWORD FRAMES TCP|UDP.

FRAMES holds 40 grey pictures of 160 x 120. Picture int(4 t) mod 40 is shown at time t of the machine's
clock. After a stall it sends all the frames that it missed, as a congested network would.
"""

import sys
import time
from pathlib import Path

import gi

gi.require_versions({"Gst": "1.0", "GstRtspServer": "1.0"})
from gi.repository import GLib, Gst, GstRtsp, GstRtspServer  # noqa: E402

SIZE = 160 * 120
FPS = 20
port, user, password, path, transport = sys.argv[1:]
frames = Path(path).read_bytes()


def film(factory, media):
    source = media.get_element().get_by_name("camera")
    began = time.monotonic()
    sent = [0]

    def tick():
        while (moment := began + sent[0] / FPS) <= time.monotonic():
            buffer = Gst.Buffer.new_wrapped(frames[int(4 * moment) % 40 * SIZE :][:SIZE])
            buffer.pts = sent[0] * Gst.SECOND // FPS
            buffer.duration = Gst.SECOND // FPS
            source.emit("push-buffer", buffer)
            sent[0] += 1
        return True

    timer = GLib.timeout_add(10, tick)
    media.connect("unprepared", lambda _: GLib.source_remove(timer))


Gst.init(None)
factory = GstRtspServer.RTSPMediaFactory()
factory.set_launch(
    f"appsrc name=camera format=time caps=video/x-raw,format=GRAY8,width=160,height=120,framerate={FPS}/1"
    " ! videoconvert ! video/x-raw,format=I420"
    " ! x264enc tune=zerolatency speed-preset=ultrafast key-int-max=5 threads=1 ! rtph264pay name=pay0 pt=96"
)
factory.set_protocols(getattr(GstRtsp.RTSPLowerTrans, transport))
factory.connect("media-configure", film)
rights = GstRtspServer.RTSPPermissions()
token = GstRtspServer.RTSPToken()
guard = GstRtspServer.RTSPAuth()
for right in ("media.factory.access", "media.factory.construct"):
    rights.add_permission_for_role("viewer", right, True)
factory.set_permissions(rights)
token.set_string("media.factory.role", "viewer")
guard.add_basic(GstRtspServer.RTSPAuth.make_basic(user, password), token)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
server.set_auth(guard)
server.get_mount_points().add_factory("/live", factory)
server.attach(None)
print("serving", flush=True)
GLib.MainLoop().run()
