"""One pipeline as several processes, while workers are killed and the server is restarted."""

import re
import shutil
import subprocess
import tempfile
import unittest

SERVER = shutil.which("nats-server") or "/usr/sbin/nats-server"


class Relay(unittest.TestCase):
    def launch(self, *command: str) -> subprocess.Popen[str]:
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        self.enterContext(process)
        self.addCleanup(process.kill)
        return process

    def start_server(self, folder: str, port: str) -> tuple[subprocess.Popen[str], str]:
        server = self.launch(SERVER, "-js", "-a", "127.0.0.1", "-p", port, "-sd", folder)
        log = ""
        for line in server.stdout or ():
            log += line
            if "Server is ready" in line:
                return server, re.findall(r"127\.0\.0\.1:(\d+)", log)[0]
        self.fail(log)

    def test_every_input_has_its_output(self) -> None:
        folder = self.enterContext(tempfile.TemporaryDirectory())
        server, port = self.start_server(folder, "-1")
        relay = ["examples/relay", f"--url=nats://127.0.0.1:{port}", "--ack_wait=1s"]
        lines = [f"line {i}\n" for i in range(3000)]
        subprocess.run([*relay, "send"], input="".join(lines), text=True, check=True)
        doomed, survivor = (self.launch(*relay, "--rate=500", "work") for _ in range(2))
        receiver = self.launch(*relay, "--idle_limit=120s", "receive")

        expected = {line.upper() for line in lines}
        missing = set(expected)
        for count, line in enumerate(receiver.stdout or ()):
            self.assertIn(line, expected)
            missing.discard(line)
            if count == 500:
                doomed.kill()
            if count == 1000:
                server.terminate()
                server.wait()
                server, _ = self.start_server(folder, port)
            if not missing:
                break
        self.assertEqual(missing, set())
        self.assertIsNone(survivor.poll())


if __name__ == "__main__":
    unittest.main()
