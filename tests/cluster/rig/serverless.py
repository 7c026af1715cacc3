"""A front for a real Connect server that wants a token, and refuses what serverless ones do."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field

from cluster.rig.processes import HOST

TOKEN = "test-token-1234"
ALLOWED_SETTINGS = {"spark.sql.shuffle.partitions", "spark.sql.session.timeZone"}


@dataclass
class Serverless:
    url: str = ""
    allows_checkpoints: bool = False
    # What it has turned away: "cache", "checkpoint" or "setting".
    refused: set[str] = field(default_factory=set)

    def refusal_of(self, method, request):
        """Return what a call asks for, if that is not allowed."""
        from pyspark.sql.connect import proto

        if method == "AnalyzePlan" and proto.AnalyzePlanRequest.FromString(request).HasField(
            "persist"
        ):
            return "cache"
        if method == "ExecutePlan" and not self.allows_checkpoints:
            command = proto.ExecutePlanRequest.FromString(request).plan.command
            return "checkpoint" if command.HasField("checkpoint_command") else None
        if method == "Config":
            pairs = proto.ConfigRequest.FromString(request).operation.set.pairs
            return "setting" if {pair.key for pair in pairs} - ALLOWED_SETTINGS else None
        return None


@contextmanager
def serverless_front(server):
    """Pass each allowed call on to the server, as bytes."""
    import grpc

    front, sizes = Serverless(), [("grpc.max_metadata_size", 1 << 24)]
    upstream = grpc.insecure_channel(server.url.removeprefix("sc://"), sizes)

    def forward(path, requests, context):
        given = dict(context.invocation_metadata()).get("authorization")
        if given != f"Bearer {TOKEN}":  # A careless server repeats what it was sent.
            context.abort(grpc.StatusCode.UNAUTHENTICATED, f"{given} is not valid")
        requests = list(requests)
        if refusal := front.refusal_of(path.rpartition("/")[2], requests[0]):
            front.refused.add(refusal)
            context.abort(grpc.StatusCode.UNIMPLEMENTED, f"No {refusal} on serverless compute")
        try:
            yield from upstream.stream_stream(path)(iter(requests))
        except grpc.RpcError as error:
            context.set_trailing_metadata(error.trailing_metadata())
            context.abort(error.code(), error.details())

    class Handler(grpc.GenericRpcHandler):
        def service(self, call):
            return grpc.stream_stream_rpc_method_handler(lambda *a: forward(call.method, *a))

    listener = grpc.server(ThreadPoolExecutor(16), [Handler()], options=sizes)
    # Only to the name `localhost` does the client send a token without TLS.
    front.url = f"sc://localhost:{listener.add_insecure_port(f'{HOST}:0')}/;token={TOKEN}"
    listener.start()
    try:
        yield front
    finally:
        listener.stop(None).wait()
        upstream.close()
