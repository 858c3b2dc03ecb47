# A Dask cluster for archives. ARCHIVE is the folder of recordings, and RESULTS one that user 10001 may write.
#   docker compose up --detach --scale worker=8
#   docker compose run --rm --no-deps topostream learn /archive --dask tcp://scheduler:8786 -o /results/graph.json
# Without --no-deps, `run` would scale the workers back to the number in this file.
# Whoever reaches a Dask scheduler can run code on its workers, so no port is published.
name: topostream-dask

x-topostream: &topostream
  build:
    context: ../..
    dockerfile: deployments/Dockerfile
    args:
      EXTRAS: "[dask]"
  environment:
    OPENBLAS_NUM_THREADS: "1"
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # The image's own check is of the server.
  healthcheck:
    disable: true

x-archive: &archive
  type: bind
  source: ${ARCHIVE:?Set ARCHIVE to the folder of recordings}
  target: /archive
  read_only: true

services:
  scheduler:
    <<: *topostream
    entrypoint: [dask]
    command: scheduler --host 0.0.0.0 --port 8786 --no-dashboard --dashboard-address 127.0.0.1:8787
    restart: unless-stopped

  worker:
    <<: *topostream
    entrypoint: [dask]
    command: worker tcp://scheduler:8786 --nthreads 1 --memory-limit ${WORKER_MEMORY:-4GiB} --no-dashboard --local-directory /tmp
    volumes: [*archive]
    depends_on: [scheduler]
    restart: unless-stopped
    deploy:
      replicas: 2

  # Started by `docker compose run`. It sees the archive at the same path as the workers do.
  topostream:
    <<: *topostream
    profiles: [client]
    command: --help
    volumes: [*archive, "${RESULTS:?Set RESULTS to a folder for the results}:/results"]
    depends_on: [worker]
