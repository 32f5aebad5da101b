"""What the coordinator keeps of a real sensor's diagnostics."""

from aoi_nodes.protocol.messages import Diagnostics
from testbed.engines.job import Job
from testbed.engines.processes.real_sensors import RealSensors
from testbed.engines.processes.switchboard import Member
from testbed.results.recorder import Recorder
from testbed.results.sensors import keep_diagnostics, kept_diagnostics
from testbed.scenario.scenario import load, spec_of


def test_a_camera_that_joins_again_has_its_earlier_warnings_told_once():
    recorder = Recorder(spec_of(load("small-factory")), None)
    sensors = RealSensors(Job(recorder), {"C1": Member("camera")}, None)
    keep_diagnostics(recorder.figures, "C1", Diagnostics({"pictures": 3}, ["it is too dark"]))

    sensors.start_afresh("C1")

    assert recorder.warnings == ["camera C1, before it left: it is too dark"]
    assert kept_diagnostics(recorder.figures) == {"C1": Diagnostics({"pictures": 3}, [])}
