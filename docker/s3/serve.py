#!/usr/bin/python3
"""Runs OpenStack Swift on one disk as an S3 server with one bucket, for trying a cluster out.

    AWS_SECRET_ACCESS_KEY=... serve.py DIRECTORY HOST PORT BUCKET

The access key is `test:tester`. The directory must allow extended attributes. Port 0 takes a free one.
"""
import getpass
import http.client
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time

from swift.common.ring import RingBuilder

LOOPBACK = '127.0.0.1'
ACCOUNT, USER = 'test', 'tester'
START_SECONDS = 120

PROXY = """
[pipeline:main]
pipeline = catch_errors gatekeeper proxy-logging cache listing_formats s3api tempauth copy slo dlo
    versioned_writes proxy-logging proxy-server
[app:proxy-server]
use = egg:swift#proxy
account_autocreate = true
[filter:cache]
use = egg:swift#memcache
memcache_servers = {cache}
[filter:s3api]
use = egg:swift#s3api
location = us-east-1
[filter:tempauth]
use = egg:swift#tempauth
user_{account}_{user} = {secret} .admin
"""
PLAIN_FILTERS = 'catch_errors gatekeeper proxy-logging listing_formats copy slo dlo versioned_writes'


def free_ports(count):
    probes = [socket.create_server((LOOPBACK, 0)) for _ in range(count)]
    ports = [probe.getsockname()[1] for probe in probes]
    for probe in probes:
        probe.close()
    return ports


def relay_log(path):
    """Swift logs to a syslog socket, so it gets one that leads to standard error."""
    log = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    log.bind(path)

    def relay():
        while True:
            print(log.recv(65536).decode(errors='replace').rstrip('\0'), file=sys.stderr)

    threading.Thread(target=relay, daemon=True).start()


def write_ring(path, port):
    builder = RingBuilder(part_power=4, replicas=1, min_part_hours=0)
    builder.add_dev(dict(region=1, zone=1, ip=LOOPBACK, port=port, device='disk', weight=1))
    builder.rebalance()
    builder.get_ring().save(path)


def create_bucket(host, port, secret, bucket):
    """Says whether the servers were ready for it."""
    def send(method, path, headers):
        connection = http.client.HTTPConnection(host, port, timeout=10)
        connection.request(method, path, headers=headers)
        return connection.getresponse()

    try:
        login = send('GET', '/auth/v1.0', {'X-Auth-User': f'{ACCOUNT}:{USER}', 'X-Auth-Key': secret})
        token = {'X-Auth-Token': login.getheader('X-Auth-Token', '')}
        path = f'/v1/AUTH_{ACCOUNT}/{bucket}'
        return send('PUT', path, token).status < 300 and send('HEAD', f'{path}/x', token).status == 404
    except OSError:
        return False


def serve(directory, host, port, bucket, settings, children):
    secret = os.environ.get('AWS_SECRET_ACCESS_KEY', '')
    if len(secret.split()) != 1:
        sys.exit('AWS_SECRET_ACCESS_KEY must be one word')
    os.makedirs(f'{directory}/disk', exist_ok=True)
    relay_log(f'{settings}/log')
    cache_port, spare_port, *ports = free_ports(5)
    port = port or spare_port
    user = getpass.getuser()

    def start(kind, address, own_port, sections):
        with open(f'{settings}/{kind}.conf', 'w') as file:
            file.write(
                f'[DEFAULT]\nbind_ip = {address}\nbind_port = {own_port}\nuser = {user}\n'
                f'workers = 0\nswift_dir = {settings}\ndevices = {directory}\nmount_check = false\n'
                f'fallocate_reserve = 0\nlog_address = {settings}/log\nlog_level = ERROR\n{sections}'
            )
        children.append(subprocess.Popen([f'swift-{kind}-server', file.name], stdout=sys.stderr))

    memcached = ['memcached', '-u', user, '-l', LOOPBACK, '-p', str(cache_port), '-U', '0']
    children.append(subprocess.Popen(memcached))
    backends = dict(zip(['account', 'container', 'object'], ports))
    for kind, own_port in backends.items():
        write_ring(f'{settings}/{kind}.ring.gz', own_port)
    for kind, own_port in backends.items():
        sections = f'[pipeline:main]\npipeline = {kind}-server\n'
        sections += f'[app:{kind}-server]\nuse = egg:swift#{kind}\n'
        start(kind, LOOPBACK, own_port, sections)
    proxy = PROXY.format(
        cache=f'{LOOPBACK}:{cache_port}', account=ACCOUNT, user=USER, secret=secret.replace('%', '%%')
    )
    for name in PLAIN_FILTERS.split():
        proxy += f'[filter:{name}]\nuse = egg:swift#{name.replace("-", "_")}\n'
    start('proxy', host, port, proxy + '\n')

    deadline = time.monotonic() + START_SECONDS
    while not create_bucket(LOOPBACK if host == '0.0.0.0' else host, port, secret, bucket):
        if time.monotonic() > deadline or any(child.poll() is not None for child in children):
            sys.exit('Swift did not start')
        time.sleep(0.5)
    open(f'{directory}/ready', 'w').close()
    print(f'listening on port {port}', flush=True)
    os.wait()
    sys.exit('a part of Swift has ended')


def main(directory, host, port, bucket):
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    directory = os.path.abspath(directory)
    if os.path.exists(f'{directory}/ready'):
        os.remove(f'{directory}/ready')
    children = []
    with tempfile.TemporaryDirectory() as settings:
        try:
            serve(directory, host, int(port), bucket, settings, children)
        finally:
            for child in children:
                child.kill()
                child.wait()


if __name__ == '__main__':
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(*sys.argv[1:])
