"""A stand-in for IBM's service on loopback, which the real client can talk to. It runs jobs on Aer."""

import base64
import json
import math
import re
import threading
import time
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch
from urllib.parse import parse_qs, urlparse

import numpy as np
import rustworkx as rx
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit.primitives import BitArray
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeBerlin
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

TOKEN = "stand-in-token-5f3a9c"
INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/x:y::"  # paid, and named in the environment
FREE = "crn:v1:bluemix:public:quantum-computing:us-east:a/x:free::"
START = datetime(2030, 1, 2, 3, 4, 5, 678)  # of every job, in UTC
_INSTRUCTIONS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "cx": 5, "cz": 5, "ecr": 5, "measure": 10, "barrier": 0}


@dataclass
class Instance:
    name: str
    plan: str
    pricing: str
    devices: list[str]
    usage: dict
    batch_lifetime: float


@dataclass
class Fault:
    """The next `times` calls that match a pattern such as "GET jobs/.*/results" get `code`; 0 drops the connection.

    With `after`, the call takes effect first. With `instance`, the calls to other instances are spared.
    """

    call: str
    code: int
    times: float = math.inf
    after: bool = False
    instance: str | None = None
    retry_after: int | None = None


@cache
def _bundled(kind, device):
    """The fake device's file, without the limits that IBM is removing."""
    place = device.split("_")[1]
    record = json.loads((Path(FakeBerlin.dirname).parent / place / f"{kind}_{place}.json").read_text())
    return {key: record[key] for key in record.keys() - {"max_shots", "max_experiments"}} | {"backend_name": device}


def _refusal(code):
    """It quotes the token, so that any message that passes it on shows in the tests."""
    return code, {"errors": [{"message": f"refused for {TOKEN}", "code": code}]}


def instructions(job):
    """The control-system instructions on the busiest qubit, by the table in IBM's guide to job limits."""
    totals = Counter()
    for item in decode(job).items:
        counts = Counter()
        for op in item.circuit.data:
            for qubit in op.qubits:
                counts[item.circuit.find_bit(qubit).index] += _INSTRUCTIONS[op.name]
        for qubit, count in counts.items():
            totals[qubit] += (count + 50 + 17) * math.prod(item.shape)  # Each circuit starts with an init and a reset.
    return max(totals.values())


def decode(job):
    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"]
    return converter.decoder(converter.model.model_validate(job["params"]))[0]


def chances(item):
    """For each binding of a program's item, the ideal distribution of its bits; under one twirl, if it has any."""
    if hasattr(item, "samplex"):
        item.samplex.finalize()
        bindings = [{"parameter_values": values} for values in item.samplex_arguments["parameter_values"]]
        angles = [item.samplex.sample(each, num_randomizations=1, rng=1)["parameter_values"][0] for each in bindings]
    else:
        angles = item.circuit_arguments
    find, gates = item.circuit.find_bit, item.circuit.remove_final_measurements(inplace=False)
    read = {find(op.clbits[0]).index: find(op.qubits[0]).index for op in item.circuit.data if op.name == "measure"}
    return [
        Statevector(gates.assign_parameters(each)).probabilities([read[k] for k in sorted(read)]) for each in angles
    ]


def _timing(program):
    """IBM promises no order, so here the last item runs first. Each takes a second."""
    spans = []
    for place, (index, item) in enumerate(reversed(list(enumerate(program.items)))):
        size, axes = math.prod(item.shape), list(range(len(item.shape)))
        part = schema.ChunkPart(idx_item=index, size=size, permutation=axes, element_range=(0, size, 1))
        start = START + timedelta(seconds=place)
        spans.append(schema.ChunkSpan(start=start, stop=start + timedelta(seconds=1), parts=[part]))
    return spans


class _InPieces:
    """Aer's sampler, but the pieces of a wide circuit that no gate joins, such as its copies, are simulated apart."""

    def __init__(self, backend, seed):
        self.backend, self.seed = backend, seed

    from_backend = classmethod(lambda cls, backend, seed: cls(backend, seed))

    def run(self, pubs):
        [pub] = pubs
        if pub.circuit.num_clbits <= 8:
            return SamplerV2.from_backend(self.backend, seed=self.seed).run(pubs)
        values = pub.parameter_values.as_array(pub.circuit.parameters)
        column = {parameter: index for index, parameter in enumerate(pub.circuit.parameters)}
        bits = {register.name: 0 for register in pub.circuit.cregs}  # A piece leaves the bits of the others at 0.
        for number, piece in enumerate(_pieces(pub.circuit)):
            own = values[..., [column[parameter] for parameter in piece.parameters]]
            sampler = SamplerV2.from_backend(self.backend, seed=self.seed + 10**7 * number)
            [result] = sampler.run([(piece, own, pub.shots)]).result()
            bits = {name: np.bitwise_or(so_far, result.data[name].array) for name, so_far in bits.items()}
        data = {each.name: BitArray(bits[each.name].astype(np.uint8), each.size) for each in pub.circuit.cregs}
        return SimpleNamespace(result=lambda: [SimpleNamespace(data=data, metadata={})])


def _pieces(circuit):
    gates = [op for op in circuit.data if op.name not in ("barrier", "delay")]
    graph = rx.PyGraph()
    node = {qubit: graph.add_node(qubit) for qubit in circuit.qubits}
    graph.add_edges_from_no_data([(node[op.qubits[0]], node[op.qubits[-1]]) for op in gates])
    for nodes in sorted(rx.connected_components(graph), key=min):
        piece = circuit.copy_empty_like()
        for op in gates:
            if node[op.qubits[0]] in nodes:
                piece._append(op)
        if "measure" in piece.count_ops():
            yield piece


def _execute(job, number):
    program = decode(job)
    for item in program.items:
        if hasattr(item, "samplex"):
            item.samplex.finalize()
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), ["cz", "cx"])
    backend = AerSimulator(method="density_matrix", noise_model=noise)
    with patch.dict(run_quantum_program.__wrapped__.__globals__, AerSamplerV2=_InPieces):
        result = run_quantum_program(backend, program, SimulatorOptions(seed_simulator=1000 * number))
    items = [
        schema.QuantumProgramResultItemModel(
            results={name: CompressedTensorModel.from_numpy(value) for name, value in item.items()},
            metadata=schema.ItemMetadataModel(),
        )
        for item in result
    ]
    sent = job["params"]["quantum_program"]
    return schema.QuantumProgramResultModel(
        data=items,
        metadata=schema.MetadataModel(chunk_timing=_timing(program)),
        passthrough_data=sent["passthrough_data"],
        semantic_role=sent["semantic_role"],
    ).model_dump_json()


class StandIn:
    """Set `status` for new jobs, add to `faults`, or set `on_job` to answer a submission with an HTTP status.

    The plans have IBM's own devices. `ibm_manila` and `ibm_athens` are added, as their five qubits keep a test quick.
    """

    def __init__(self):
        self.jobs, self.sessions, self.status = {}, [], "Completed"
        self.on_job = lambda job: None
        self.can_cancel = True
        self.faults, self.calls = [], []
        paid = ["ibm_berlin", "ibm_boston", "ibm_manila", "mock_manila"]
        free = ["ibm_kingston", "ibm_fez", "ibm_marrakesh", "ibm_athens"]
        allowance = {"usage_limit_seconds": 600, "usage_consumed_seconds": 400}
        self.instances = {
            INSTANCE: Instance("lab", "Premium", "subscription", paid, {}, batch_lifetime=8 * 3600),
            FREE: Instance("mine", "Open", "free", free, allowance, batch_lifetime=600),
        }
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def answer(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                url, instance = urlparse(self.path), self.headers.get("Service-CRN")
                path = url.path.removeprefix("/experimental").strip("/")
                fault = stand_in._fault(f"{self.command} {path}", instance)
                if not fault or fault.after:
                    code, reply = stand_in.answer(self.command, path.split("/"), parse_qs(url.query), body, instance)
                if fault:
                    code, reply = _refusal(fault.code)
                if not code:
                    return
                data = (reply if isinstance(reply, str) else json.dumps(reply)).encode()
                self.send_response(code)
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(data)))
                if fault and fault.retry_after:
                    self.send_header("Retry-After", str(fault.retry_after))
                self.end_headers()
                self.wfile.write(data)

            do_GET = do_POST = do_PATCH = answer

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.server.handle_error = lambda *_: None  # a killed client leaves a broken pipe
        threading.Thread(target=self.server.serve_forever, args=[0.002], daemon=True).start()
        url = f"http://127.0.0.1:{self.server.server_port}"
        self.environment = dict.fromkeys(["IAM_URL", "GLOBAL_SEARCH_URL", "GLOBAL_CATALOG_URL"], url) | {
            "QISKIT_IBM_URL": f"{url}/experimental",
            "QISKIT_IBM_TOKEN": TOKEN,
            "QISKIT_IBM_INSTANCE": INSTANCE,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
            "USAGE_DATA_OPT_OUT": "True",  # Otherwise the client inspects the whole stack for each request.
        }

    def close(self):
        self.server.shutdown()
        self.server.server_close()

    def work(self, seconds):
        """Run the queued jobs for `seconds` each, within their own limits and the lifetimes of their batches."""
        ages = Counter()
        for job in [job for job in self.jobs.values() if job["status"] == "Queued"]:
            batch = job.get("session_id")
            if batch and ages[batch] >= self.instances[job["instance"]].batch_lifetime:
                job |= {"status": "Failed", "reason": "The batch has ended"}
            elif seconds > job.get("cost", 3 * 3600):
                job |= {"status": "Cancelled", "reason": "Ran too long", "reason_code": 1305}
            else:
                job["status"] = "Completed"
            ages[batch] += seconds

    def _fault(self, call, instance):
        self.calls.append(call)
        for fault in self.faults:
            if fault.times > 0 and re.fullmatch(fault.call, call) and fault.instance in (None, instance):
                fault.times -= 1
                return fault
        return None

    def answer(self, method, parts, query, body, crn):
        instance = self.instances.get(crn)
        match method, parts:
            case "POST", ["identity", "token"]:
                claims = json.dumps({"iat": int(time.time()), "exp": int(time.time()) + 3600})
                pieces = [
                    base64.urlsafe_b64encode(piece.encode()).decode() for piece in ('{"alg":"none"}', claims, "sig")
                ]
                return 200, {"access_token": ".".join(pieces).replace("=", ""), "expires_in": 3600}
            case "POST", ["v3", "resources", "search"]:
                items = [
                    {"crn": crn, "service_plan_unique_id": f"plan-{each.name}", "name": each.name, "tags": []}
                    | {"doc": {"extensions": {"backends": each.devices}}}
                    for crn, each in self.instances.items()
                ]
                return 200, {"items": items}
            case "GET", [plan] if plan.startswith("plan-"):
                [found] = [each for each in self.instances.values() if plan == f"plan-{each.name}"]
                shown = {"overview_ui": {"en": {"display_name": found.plan}}}
                return 200, shown | {"metadata": {"pricing": {"type": found.pricing}}}
            case _ if instance is None:
                return _refusal(403)
            case "GET", ["backends"]:
                devices = [{"name": name, "status": {"name": "online"}} for name in instance.devices]
                return 200, {"devices": [each | {"class": each["name"].split("_")[0]} for each in devices]}
            case "GET", ["backends", name, "configuration"] if name in instance.devices:
                return 200, _bundled("conf", name)
            case "GET", ["backends", name, "properties"] if name in instance.devices:
                return 200, _bundled("props", name)
            case "GET", ["backends", _, "status"]:
                return 200, {"state": True, "status": "active", "length_queue": 0}
            case "GET", ["instances", "usage"]:
                return 200, instance.usage
            case _, ["sessions", *rest]:
                return self._about_batches(method, rest, body, instance)
            case _, ["jobs", *rest]:
                return self._about_jobs(method, rest, query, body, crn)
        return _refusal(404)

    def _about_batches(self, method, parts, body, instance):
        if method == "POST":
            self.sessions.append(json.loads(body) | {"accepting_jobs": True, "max_ttl": instance.batch_lifetime})
            return 200, {"id": f"batch{len(self.sessions)}"}
        if method == "PATCH":
            self._batch(parts[0]).update(json.loads(body))
        return 200, self._batch(parts[0])

    def _batch(self, name):
        return self.sessions[int(name.removeprefix("batch")) - 1]

    def _about_jobs(self, method, parts, query, body, crn):
        """An instance shows its own jobs only."""
        jobs = {name: job for name, job in self.jobs.items() if job["instance"] == crn}
        match method, parts:
            case "POST", []:
                job = json.loads(body) | {"id": f"job{len(self.jobs) + 1}", "status": self.status}
                job |= {"instance": crn, "bytes": len(body)}
                if job["backend"] not in self.instances[crn].devices:
                    return _refusal(403)
                if "session_id" in job and not self._batch(job["session_id"])["accepting_jobs"]:
                    return _refusal(409)
                self.jobs[job["id"]] = job
                if code := self.on_job(job):
                    return _refusal(code)
                return 200, {"id": job["id"], "backend": job["backend"]}
            case "GET", []:
                shown = [job for job in jobs.values() if "include_mocks" in query or job["backend"][:4] != "mock"]
                found = [_summary(job) for job in shown if set(query["tags"]) <= set(job.get("tags", []))]
                start = int(query.get("offset", [0])[0])
                return 200, {"jobs": found[start : start + int(query["limit"][0])], "count": len(found)}
            case "GET", [name] if name in jobs:
                return 200, _summary(jobs[name])
            case "GET", [name, "metrics"] if name in jobs:
                return 200, {"usage": {"status": "complete", "qpu_charge_time_seconds": 7}}
            case "GET", [name, "results"] if name in jobs and ("result" in jobs[name] or _done(jobs[name])):
                if "result" not in jobs[name]:
                    jobs[name]["result"] = _execute(jobs[name], int(name[3:]))
                return 200, jobs[name]["result"]
            case "POST", [name, "cancel"] if name in jobs and self.can_cancel:
                jobs[name]["status"] = "Cancelled"
                return 200, {}
        return _refusal(404)


def _done(job):
    return job["status"] == "Completed"


def _summary(job):
    state = {"reason": "The fridge is warm"} if job["status"] == "Failed" else {}
    state |= {key: job[key] for key in ("status", "reason", "reason_code") if key in job}
    shown = {key: job[key] for key in ("id", "backend", "tags") if key in job}
    return shown | {"program": {"id": "executor"}, "state": state}
