"""A stand-in for a model server that speaks OpenAI's chat API, on loopback.

    python3 examples/model_server.py [PORT]

It takes a prompt to have a token for each four bytes, and generates `max_tokens` more at 1,000 a second.
"""

import json
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

TOKENS_AN_EVENT = 25
SECONDS_A_TOKEN = 0.001


class Model(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        try:
            request = json.loads(body)
            reply = int(request.get("max_tokens", 100))
        except (AttributeError, TypeError, ValueError):
            return self.send_error(400, "send a JSON object with a whole max_tokens")
        usage = {"total_tokens": len(body) // 4 + reply}
        if not request.get("stream"):
            time.sleep(reply * SECONDS_A_TOKEN)
            self.begin("application/json")
            choice = {"message": {"role": "assistant", "content": "tide" * reply}}
            return self.send(json.dumps({"choices": [choice], "usage": usage}))
        self.begin("text/event-stream")
        for done in range(0, reply, TOKENS_AN_EVENT):
            tokens = min(TOKENS_AN_EVENT, reply - done)
            time.sleep(tokens * SECONDS_A_TOKEN)
            choice = {"delta": {"content": "tide" * tokens}}
            self.send(f"data: {json.dumps({'choices': [choice], 'usage': None})}")
        if (request.get("stream_options") or {}).get("include_usage"):
            self.send(f"data: {json.dumps({'choices': [], 'usage': usage})}")
        return self.send("data: [DONE]")

    def begin(self, content_type: str) -> None:
        self.send_response(200)
        self.send_header("content-type", content_type)
        self.end_headers()

    def send(self, text: str) -> None:
        self.wfile.write(f"{text}\n\n".encode())


class Server(ThreadingHTTPServer):
    request_queue_size = 1_024


if __name__ == "__main__":
    Server(("127.0.0.1", int(next(iter(sys.argv[1:]), 8080))), Model).serve_forever()
