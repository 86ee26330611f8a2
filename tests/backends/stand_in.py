"""A loopback stand-in for an IQM server, which computes outcomes from the instructions that it receives.

It shares no code with qlt, and serves only the routes that a real server is known to have.
"""

import json
import re
import socket
import threading
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import reduce
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from math import ceil
from urllib.parse import unquote

import numpy as np

MACHINE = "stand-in"
TOKEN = "s3cret-token-0123456789"
PULSE = 0.12
"""µs."""
T1 = {"QB1": 4.0, "QB2": 9.0, "QB3": 6.0, "QB4": 2.0, "QB5": 12.0}
DETUNING = {"QB1": 0.2, "QB2": -0.35, "QB3": 0.1, "QB4": 0.45, "QB5": -0.05}
OPENING = datetime(2026, 3, 2, 9, tzinfo=UTC)
"""The machine runs one job a minute from then on."""
ROUTES = {
    "machines": "GET quantum-computers",
    "architecture": "GET calibration-sets/[^/]+/[^/]+/dynamic-quantum-architecture",
    "calibration": "GET calibration-sets/[^/]+/[^/]+",
    "submit": "POST jobs/[^/]+/circuit",
    "status": "GET jobs/([-0-9a-f]+)",
    "payload": "GET jobs/([-0-9a-f]+)/payload",
    "measurements": "GET jobs/([-0-9a-f]+)/artifacts/measurements",
}


def prx(angle, phase):
    off_diagonal = -1j * np.sin(angle / 2) * np.exp(1j * phase * np.array([-1, 1]))
    return np.array([[np.cos(angle / 2), off_diagonal[0]], [off_diagonal[1], np.cos(angle / 2)]])


def idle_kraus(qubit, duration):
    survival, turn = np.exp(-duration / T1[qubit]), np.exp(-1j * np.pi * DETUNING[qubit] * duration)
    return [np.diag([turn, np.sqrt(survival) / turn]), np.array([[0, np.sqrt(1 - survival)], [0, 0]])]


def probabilities(instructions):
    """The keys of the measured qubits, sorted by qubit, and the distribution of their bits."""
    keys = dict(sorted((step["locus"][0], step["args"]["key"]) for step in instructions if step["name"] == "measure"))
    rho = np.diag(np.eye(2 ** len(keys))[0])

    def on(matrices):
        return reduce(np.kron, [matrices.get(qubit, np.eye(2)) for qubit in keys])

    for step in instructions:
        name, qubit, args = step["name"], step["locus"][0], step["args"]
        channels = []
        if name == "delay":
            # Rounded up to 16 samples at 2 GHz, with no tolerance, as IQM's compiler does it.
            duration = ceil(args["duration"] * 2e9 / 16) * 0.008
            channels = [[on({qubit: kraus}) for kraus in idle_kraus(qubit, duration)]]
        elif name == "prx" and qubit not in keys:
            channels = [[on({other: kraus}) for kraus in idle_kraus(other, PULSE)] for other in keys]
        elif name == "prx":
            channels = [[on({qubit: prx(args["angle"], args["phase"])})]]
        elif name == "cz":
            channels = [[on({}) - 2 * on(dict.fromkeys(step["locus"], np.diag([0, 1])))]]
        else:
            assert name in ("barrier", "measure"), name
        for channel in channels:
            rho = sum(kraus @ rho @ kraus.conj().T for kraus in channel)
    return list(keys.values()), rho.diagonal().real.clip(min=0)


def outlasts_t2(circuits):
    delays = (step for circuit in circuits for step in circuit["instructions"] if step["name"] == "delay")
    return any(step["args"]["duration"] * 1e6 > 2 * T1[step["locus"][0]] for step in delays)


@dataclass
class Fault:
    route: str
    action: object
    """An HTTP status, ``drop``, ``garble``, or a function to call before the usual answer."""
    after: int = 0
    times: int = 1
    late: bool = False
    """The request takes effect first."""


class StandIn:
    def __init__(self):
        self.jobs, self.requests, self.faults = {}, [], []
        self.qubits, self.token, self.calibration_set = list(T1), TOKEN, str(uuid.uuid4())
        self.names, self.resonators, self.submitted_to = [MACHINE], [], []
        self.failing, self.looks_until_done, self.pulse = set(), 0, PULSE
        self.unreadable = set()
        self._rng, self._port, self._placeholder = np.random.default_rng(0), 0, None
        self.start()

    def start(self):
        if self._placeholder:
            self._placeholder.close()
        self._server = ThreadingHTTPServer(("127.0.0.1", self._port), _Handler)
        self._server.stand_in, self._port = self, self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        """Refuse connections, but keep the port, so that no other program gets our requests."""
        self._server.shutdown()
        self._server.server_close()
        self._placeholder = socket.socket()
        self._placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._placeholder.bind(("127.0.0.1", self._port))

    def close(self):
        self._server.shutdown()
        self._server.server_close()
        if self._placeholder:
            self._placeholder.close()

    @property
    def url(self):
        return f"http://127.0.0.1:{self._port}"

    @property
    def circuits(self):
        """All that were accepted, and so paid for."""
        return [circuit for job in self.jobs.values() for circuit in job["request"]["circuits"]]

    def fail(self, route, action, **when):
        self.faults.append(Fault(route, action, **when))

    def recalibrate(self):
        self.calibration_set = str(uuid.uuid4())

    def fault_for(self, route):
        seen = self.requests.count(route)
        self.requests.append(route)
        return next((f for f in self.faults if f.route == route and f.after <= seen < f.after + f.times), None)

    def machines(self):
        return {
            "quantum_computers": [
                {"id": str(uuid.UUID(int=number)), "alias": name, "display_name": name}
                for number, name in enumerate(self.names, 1)
            ]
        }

    def architecture(self):
        def gate(implementation, loci):
            return {
                "implementations": {implementation: {"loci": loci}},
                "default_implementation": implementation,
                "override_default_implementation": {},
            }

        centre = next(iter(self.resonators), "QB3")
        each, star = [[qubit] for qubit in self.qubits], [[qubit, centre] for qubit in self.qubits if qubit != centre]
        read = [locus for locus in each if locus[0] not in self.unreadable]
        return {
            "calibration_set_id": self.calibration_set,
            "qubits": self.qubits,
            "computational_resonators": self.resonators,
            "gates": {"prx": gate("drag_gaussian", each), "measure": gate("constant", read), "cz": gate("tgss", star)}
            | ({"move": gate("tgss_crf", star)} if self.resonators else {}),
        }

    def calibration(self):
        stamps = dict.fromkeys(("created_timestamp", "modified_timestamp"), OPENING.isoformat())
        fields = {f"gates.prx.drag_gaussian.{qubit}.duration": self.pulse * 1e-6 for qubit in self.qubits}
        fields |= {f"gates.prx.drag_crf.{qubit}.duration": 1e-6 for qubit in self.qubits}
        return {
            "observation_set_type": "calibration-set",
            "observation_set_id": self.calibration_set,
            "dut_label": "M000_W0_A00_Z00",
            "created_timestamp": OPENING.isoformat(),
            "end_timestamp": None,
            "observations": [
                {"observation_id": number, "dut_field": name, "value": value, "unit": "s", **stamps}
                for number, (name, value) in enumerate(fields.items())
            ],
        }

    def submit(self, request):
        job_id = str(uuid.uuid4())
        self.jobs[job_id] = {"request": request, "looks": 0, "fails": len(self.jobs) in self.failing}
        return {"id": job_id, "type": "circuit", "status": "waiting"}

    def status(self, job_id):
        job = self.jobs[job_id]
        job["looks"] += 1
        answer = {"id": job_id, "type": "circuit", "status": "completed"}
        if job["looks"] <= self.looks_until_done:
            return answer | {"status": "waiting", "queue_position": 1}
        if job["fails"]:
            error = {"source": "iqm-server", "message": f"the cryostat is warm (asked with {self.token})"}
            return answer | {"status": "failed", "errors": [error]}
        if job["request"].get("max_circuit_duration_over_t2") != 0 and outlasts_t2(job["request"]["circuits"]):
            return answer | {"status": "failed", "errors": [{"source": "iqm-server", "message": "longer than T2"}]}
        start = OPENING + timedelta(minutes=list(self.jobs).index(job_id))
        step = {"source": "iqm-station-control", "status": "execution_started", "timestamp": start.isoformat()}
        return answer | {"timeline": [step]}

    def payload(self, job_id):
        return self.jobs[job_id]["request"]

    def measurements(self, job_id):
        job = self.jobs[job_id]
        if "results" not in job:
            job["results"] = [self._run(circuit, job["request"]["shots"]) for circuit in job["request"]["circuits"]]
        return job["results"]

    def _run(self, circuit, shots):
        keys, distribution = probabilities(circuit["instructions"])
        outcomes = self._rng.choice(len(distribution), size=(shots, 1), p=distribution)
        return {key: (outcomes >> (len(keys) - 1 - place) & 1).tolist() for place, key in enumerate(keys)}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        stand_in = self.server.stand_in
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        line = f"{self.command} {self.path.partition('?')[0].removeprefix('/api/v1/')}"
        matches = {route: match for route, pattern in ROUTES.items() if (match := re.fullmatch(pattern, line))}
        route = next(iter(matches), "unknown")
        fault = stand_in.fault_for(route)
        if self.headers.get("Authorization") != f"Bearer {stand_in.token}":
            return self._answer(401, {"message": f"{self.headers.get('Authorization')} has expired"})
        if route == "unknown" or not set(matches[route].groups()) <= set(stand_in.jobs):
            return self._answer(404, {"message": "not found"})
        if fault and not fault.late and self._misbehave(fault.action):
            return None
        if route == "submit":
            stand_in.submitted_to.append(unquote(line.split("/")[1]))
        answer = getattr(stand_in, route)(*matches[route].groups(), *([json.loads(body)] if body else []))
        if fault and fault.late and self._misbehave(fault.action):
            return None
        return self._answer(200, answer)

    do_POST = do_GET

    def _misbehave(self, action):
        """Whether the request has been dealt with."""
        if callable(action):
            action()
            return False
        if action == "garble":
            self._answer(200, "<html>maintenance</html>")
        elif action != "drop":
            # A gateway's errors are not in the server's own format.
            self._answer(action, {"error" if action in (429, 502) else "message": f"trouble number {action}"})
        return True

    def _answer(self, status, content):
        data = json.dumps(content).encode()
        try:
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            self.wfile.write(data)
        except ConnectionError:
            pass  # The test has killed the client.

    def log_message(self, *_):
        pass
