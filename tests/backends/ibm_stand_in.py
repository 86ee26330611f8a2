"""An in-process stand-in for IBM's service, behind the real client. It answers in place of ``requests``' transport.

It shares no code with qlt, and computes outcomes from the circuits that it receives.
"""

import io
import json
import re
import time
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import jwt
import numpy as np
import requests
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from tests.backends.stand_in import Fault

BACKEND = "ibm_standin"
KEY = "made-up-key-0123456789"
INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/made-up:instance::"
T1, DETUNING = (4.0, 9.0, 6.0, 2.0, 12.0), (0.2, -0.35, 0.1, 0.45, -0.05)
"""µs and MHz, of five qubits in a line."""
DT, PULSE = 0.004, 0.032
OPENING = datetime(2026, 3, 2, 9, tzinfo=UTC)
MOST_EXECUTIONS = 10_000_000
ROUTES = {
    "token": "POST /identity/token",
    "instances": "POST /v3/resources/search",
    "plan": "GET /api/v1/made-up-plan",
    "backends": "GET /api/v1/backends",
    "configuration": "GET /api/v1/backends/([^/]+)/configuration",
    "properties": "GET /api/v1/backends/([^/]+)/properties",
    "state": "GET /api/v1/backends/([^/]+)/status",
    "usage": "GET /api/v1/instances/usage",
    "open_batch": "POST /api/v1/sessions",
    "close_batch": "PATCH /api/v1/sessions/([^/]+)",
    "submit": "POST /api/v1/jobs",
    "listing": "GET /api/v1/jobs",
    "status": "GET /api/v1/jobs/([^/]+)",
    "results": "GET /api/v1/jobs/([^/]+)/results",
    "metrics": "GET /api/v1/jobs/([^/]+)/metrics",
}


@cache
def chance_of_one(qubit, steps):
    """Pulses are perfect and act at their centre, and the qubit idles for their length."""
    x, y, z = 0.0, 0.0, 1.0

    def idle(duration):
        nonlocal x, y, z
        survival = np.exp(-duration / T1[qubit])
        turned = (x + 1j * y) * np.sqrt(survival) * np.exp(2j * np.pi * DETUNING[qubit] * duration)
        x, y, z = turned.real, turned.imag, 1 - (1 - z) * survival

    for name, *parameters in steps:
        if name == "rz":
            x, y = (turned := (x + 1j * y) * np.exp(1j * parameters[0])).real, turned.imag
        elif name == "delay":
            idle(parameters[0] * DT)
        else:
            idle(PULSE / 2)
            y, z = {"id": (y, z), "sx": (-z, y), "x": (-y, -z)}[name]
            idle(PULSE / 2)
    return (1 - z) / 2


def _snapshot(name):
    return json.loads(Path(FakeManilaV2.dirname, name).read_text())


class IbmStandIn:
    def __init__(self):
        self.jobs, self.batches, self.requests, self.faults = {}, {}, [], []
        self.names, self.faulty, self.failing, self.looks_until_done = [BACKEND], set(), set(), 0
        self.key, self.reverses_bits, self.recalibrated_after = KEY, False, None
        self._rng = np.random.default_rng(0)

    @property
    def circuits(self):
        """All that were accepted, and so paid for."""
        return [pub[0] for job in self.jobs.values() for pub in job["params"]["pubs"]]

    def fail(self, route, action, **when):
        """``action`` is an HTTP status, ``drop``, or an exception to raise."""
        self.faults.append(Fault(route, action, **when))

    def send(self, request, **_):
        url = urlsplit(request.url)
        line = f"{request.method} {url.path}"
        route, match = next((route, m) for route, pattern in ROUTES.items() if (m := re.fullmatch(pattern, line)))
        seen = self.requests.count(route)
        self.requests.append(route)
        fault = next((f for f in self.faults if f.route == route and f.after <= seen < f.after + f.times), None)
        self._query, self._body = parse_qs(url.query), request.body
        status, answer = 200, None
        if route == "token" and parse_qs(request.body)["apikey"] != [self.key]:
            status, answer = 400, {"errorMessage": "Provided API key could not be found."}
        elif "jobs/" in url.path and match[1] not in self.jobs:
            status, answer = 404, {"errors": [{"message": "not found"}]}
        elif not fault or fault.late:
            answer = getattr(self, route)(*match.groups())
        if fault:
            if not isinstance(fault.action, int):
                raise requests.ConnectionError("Connection aborted") if fault.action == "drop" else fault.action
            status, answer = fault.action, {"message": f"trouble for {request.headers['Authorization']}, {self.key}"}
        response = requests.Response()
        response.status_code, response.request, response.url = status, request, request.url
        response.headers["Content-Type"] = "application/json"
        response.raw = io.BytesIO(json.dumps(answer, cls=RuntimeEncoder).encode())
        return response

    def token(self):
        claims = {"iat": (now := int(time.time())), "exp": now + 3600}
        return {"access_token": jwt.encode(claims, "a made-up secret of enough length")}

    def instances(self):
        instance = {"crn": INSTANCE, "name": "lab", "tags": [], "service_plan_unique_id": "made-up-plan"}
        return {"items": [instance | {"doc": {"extensions": {"allocated": True}}}]}

    def plan(self):
        return {"overview_ui": {"en": {"display_name": "Open"}}, "metadata": {"pricing": {"type": "free"}}}

    def backends(self):
        kinds = {name: "mock" if name.startswith("mock_") else "production" for name in self.names}
        return {
            "devices": [{"name": name, "class": kind, "status": {"name": "online"}} for name, kind in kinds.items()]
        }

    def configuration(self, name):
        timing = {"acquire_alignment": 1, "granularity": 1, "min_length": 2, "pulse_alignment": 1}
        return _snapshot(FakeManilaV2.conf_filename) | {
            "backend_name": name,
            "dt": DT * 1e3,
            "timing_constraints": timing,
        }

    def properties(self, name):
        stated = _snapshot(FakeManilaV2.props_filename)
        for gate in stated["gates"]:
            for entry in gate["parameters"]:
                if entry["name"] == "gate_length" and gate["gate"] in ("id", "sx", "x"):
                    entry["value"] = PULSE * 1e3
        for qubit in self.faulty:
            stated["qubits"][qubit].append({"date": OPENING.isoformat(), "name": "operational", "unit": "", "value": 0})
        moment, change = self._query.get("updated_before"), self.recalibrated_after
        later = (
            moment and change is not None and datetime.fromisoformat(moment[0]) > OPENING + timedelta(minutes=change)
        )
        return stated | {"last_update_date": (OPENING + timedelta(minutes=change if later else -60)).isoformat()}

    def state(self, name):
        return {"state": True, "status": "active", "length_queue": 3}

    def usage(self):
        return {"usage_consumed_seconds": 0, "usage_limit_reached": False}

    def open_batch(self):
        self.batches[name := f"batch{len(self.batches)}"] = json.loads(self._body)
        return {"id": name}

    def close_batch(self, name):
        self.batches[name] |= json.loads(self._body)

    def submit(self):
        job, number = json.loads(self._body, cls=RuntimeDecoder), len(self.jobs)
        assert self.batches.get(job.get("session_id"), {}).get("accepting_jobs", True)
        too_many = sum(shots for *_, shots in job["params"]["pubs"]) > MOST_EXECUTIONS
        self.jobs[f"job{number}"] = job | {"number": number, "looks": 0, "fails": too_many or number in self.failing}
        return {"id": f"job{number}", "backend": job["backend"]}

    def listing(self):
        found = [name for name, job in self.jobs.items() if set(self._query["tags"]) <= set(job.get("tags", ()))]
        return {"jobs": list(map(self.status, found)), "count": len(found)}

    def status(self, name):
        job = self.jobs[name]
        job["looks"] += 1
        state = {"status": "Failed", "reason": "the cryostat is warm"} if job["fails"] else {"status": "Completed"}
        state = {"status": "Queued"} if job["looks"] <= self.looks_until_done else state
        about = {"backend": job["backend"], "program": {"id": job["program_id"]}, "created": OPENING.isoformat()}
        return {"id": name, "state": state, "tags": job.get("tags"), **about}

    def metrics(self, name):
        """The machine runs one job a minute."""
        return {"timestamps": {"running": (OPENING + timedelta(minutes=self.jobs[name]["number"])).isoformat()}}

    def results(self, name):
        job = self.jobs[name]
        if "results" not in job:
            pubs = () if job["fails"] else job["params"]["pubs"]
            job["results"] = PrimitiveResult([self._run(circuit, shots) for circuit, _, shots in pubs], {"version": 2})
        return job["results"]

    def _run(self, circuit, shots):
        steps, chances = dict.fromkeys(range(len(T1)), ()), np.zeros(circuit.num_clbits)
        for step in circuit.data:
            qubit = circuit.find_bit(step.qubits[0]).index
            assert qubit not in self.faulty
            if step.name == "measure":
                chances[circuit.find_bit(step.clbits[0]).index] = chance_of_one(qubit, steps[qubit])
            elif step.name != "barrier":
                steps[qubit] += ((step.name, *step.params),)
        bits = self._rng.random((shots, len(chances))) < chances
        data = DataBin(c=BitArray.from_bool_array(bits, "big" if self.reverses_bits else "little"))
        return SamplerPubResult(data, {"circuit_metadata": circuit.metadata})
