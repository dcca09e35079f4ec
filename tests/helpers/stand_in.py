"""A stand-in for IBM's service on loopback, which the real client can talk to. It runs jobs on Aer."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlparse

from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeBerlin
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

TOKEN = "stand-in-token-5f3a9c"
INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/x:y::"
DEVICE = "ibm_berlin"


def _bundled(filename):
    return json.loads((Path(FakeBerlin.dirname) / filename).read_text()) | {"backend_name": DEVICE}


def decode(job):
    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"]
    return converter.decoder(converter.model.model_validate(job["params"]))[0]


def _execute(job, number):
    program = decode(job)
    for item in program.items:
        if hasattr(item, "samplex"):
            item.samplex.finalize()
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cz")
    backend = AerSimulator(method="density_matrix", noise_model=noise)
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
        metadata=schema.MetadataModel(chunk_timing=[]),
        passthrough_data=sent["passthrough_data"],
        semantic_role=sent["semantic_role"],
    ).model_dump_json()


class StandIn:
    """Set `status` for new jobs, and `on_job` to answer a submission yourself: it may give an HTTP status."""

    def __init__(self):
        self.jobs, self.sessions, self.status = {}, [], "Completed"
        self.on_job = lambda job: None
        self.can_cancel = True
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def answer(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                url = urlparse(self.path)
                parts = url.path.removeprefix("/experimental").strip("/").split("/")
                code, reply = stand_in.answer(self.command, parts, parse_qs(url.query), body)
                data = (reply if isinstance(reply, str) else json.dumps(reply)).encode()
                self.send_response(code)
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(data)))
                self.end_headers()
                self.wfile.write(data)

            do_GET = do_POST = do_PATCH = answer

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.server.handle_error = lambda *_: None  # a killed client leaves a broken pipe
        threading.Thread(target=self.server.serve_forever, args=[0.02], daemon=True).start()
        url = f"http://127.0.0.1:{self.server.server_port}"
        self.environment = dict.fromkeys(["IAM_URL", "GLOBAL_SEARCH_URL", "GLOBAL_CATALOG_URL"], url) | {
            "QISKIT_IBM_URL": f"{url}/experimental",
            "QISKIT_IBM_TOKEN": TOKEN,
            "QISKIT_IBM_INSTANCE": INSTANCE,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }

    def close(self):
        self.server.shutdown()
        self.server.server_close()

    def answer(self, method, parts, query, body):
        match method, parts:
            case "POST", ["identity", "token"]:
                claims = json.dumps({"iat": int(time.time()), "exp": int(time.time()) + 3600})
                pieces = [
                    base64.urlsafe_b64encode(piece.encode()).decode() for piece in ('{"alg":"none"}', claims, "sig")
                ]
                return 200, {"access_token": ".".join(pieces).replace("=", ""), "expires_in": 3600}
            case "POST", ["v3", "resources", "search"]:
                instance = {"crn": INSTANCE, "service_plan_unique_id": "plan", "name": "local", "tags": []}
                return 200, {"items": [instance | {"doc": {"extensions": {"backends": [DEVICE]}}}]}
            case "GET", ["plan"]:
                return 200, {"overview_ui": {"en": {"display_name": "Open"}}, "metadata": {"pricing": {"type": "free"}}}
            case "GET", ["backends"]:
                return 200, {"devices": [{"name": DEVICE, "status": {"name": "online"}}]}
            case "GET", ["backends", _, "configuration"]:
                return 200, _bundled(FakeBerlin.conf_filename)
            case "GET", ["backends", _, "properties"]:
                return 200, _bundled(FakeBerlin.props_filename)
            case "GET", ["backends", _, "status"]:
                return 200, {"state": True, "status": "active", "length_queue": 0}
            case "GET", ["instances", "usage"]:
                return 200, {}
            case "POST", ["sessions"]:
                self.sessions.append(json.loads(body))
                return 200, {"id": f"batch{len(self.sessions)}"}
            case "PATCH", ["sessions", _]:
                return 200, {}
            case "POST", ["jobs"]:
                job = json.loads(body) | {"id": f"job{len(self.jobs) + 1}", "status": self.status}
                self.jobs[job["id"]] = job
                if code := self.on_job(job):
                    return code, {"errors": [{"message": f"refused for {TOKEN}", "code": code}]}
                return 200, {"id": job["id"], "backend": DEVICE}
            case "GET", ["jobs"]:
                found = [self._summary(job) for job in self.jobs.values() if set(query["tags"]) <= set(job["tags"])]
                start = int(query.get("offset", [0])[0])
                return 200, {"jobs": found[start : start + int(query["limit"][0])], "count": len(found)}
            case "GET", ["jobs", name] if name in self.jobs:
                return 200, self._summary(self.jobs[name])
            case "GET", ["jobs", name, "results"]:
                job = self.jobs[name]
                if "result" not in job:
                    job["result"] = _execute(job, int(name[3:])) if job["status"] == "Completed" else ""
                return 200, job["result"]
            case "POST", ["jobs", name, "cancel"] if self.can_cancel:
                self.jobs[name]["status"] = "Cancelled"
                return 200, {}
        return 404, {"errors": [{"message": "not found", "code": 404}]}

    def _summary(self, job):
        state = {"status": job["status"]} | ({"reason": "The fridge is warm"} if job["status"] == "Failed" else {})
        return {"id": job["id"], "backend": DEVICE, "program": {"id": "executor"}, "tags": job["tags"], "state": state}
