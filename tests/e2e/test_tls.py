"""TLS to PostgreSQL, and on the gRPC listener."""

import shutil

from rig.certificates import Authority
from rig.gate import cluster
from rig.postgres import Postgres


def test_postgres_over_verified_tls(stack):
    server = Postgres()
    stack.closing.callback(server.close)
    ca, other = Authority(stack.folder), Authority(stack.folder, "other")
    for path in ca.issue("server"):
        server.give(shutil.copy(path, server.folder / "data"))
    (server.folder / "data/pg_hba.conf").write_text("hostssl all all 127.0.0.1/32 trust\n")
    server.stop()
    server.settings.append("ssl=on")
    server.start()
    url = f"{server.new_database()}?sslmode=verify-full&sslrootcert="
    assert stack.start(store=f"{url}{ca.path}").member()
    assert "certificate" in stack.cli_error("user", "list", "--store", f"{url}{other.path}")


def test_mutual_tls_with_certificates_that_change(stack):
    old, new = Authority(stack.folder, "old"), Authority(stack.folder, "new")
    certificate, key = old.issue("gate")
    shutil.copy(old.path, stack.folder / "clients.pem")

    def envoy(trusts, client):
        context = {"alpn_protocols": ["h2"], "validation_context": {"trusted_ca": {"filename": str(trusts.path)}}}
        if client:
            chain, private = ({"filename": str(path)} for path in client.issue("envoy"))
            context["tls_certificates"] = [{"certificate_chain": chain, "private_key": private}]
        kind = "type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext"
        transport = {
            "name": "envoy.transport_sockets.tls",
            "typed_config": {"@type": kind, "common_tls_context": context},
        }
        return lambda config: cluster(config, "anteroom_grpc").update(transport_socket=transport)

    def status(*wiring):
        stack.rewire(envoy(*wiring))
        return member.get(stack.url("/")).status

    flags = [
        "--grpc-tls-cert",
        certificate,
        "--grpc-tls-key",
        key,
        "--grpc-tls-client-ca",
        stack.folder / "clients.pem",
    ]
    member = stack.start(flags=flags, envoy=envoy(old, old)).member()
    assert [status(old, None), status(old, new), status(new, old)] == [503] * 3
    key.write_text("half written")
    assert status(old, old) == 200
    new.issue("gate")
    shutil.copy(new.path, stack.folder / "clients.pem")
    assert [status(new, new), status(new, old)] == [200, 503]
