# From the repository's root: docker build --file deployments/Dockerfile --tag topostream .
FROM python:3.11-slim AS build
# Optional dependencies, such as "[dask]".
ARG EXTRAS=""
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY framework framework
COPY plugins/topostream_plugins plugins/topostream_plugins
RUN python -m venv /opt/topostream && /opt/topostream/bin/pip install --no-cache-dir ".${EXTRAS}"

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/topostream --shell /usr/sbin/nologin topostream
COPY --from=build /opt/topostream /opt/topostream
ENV PATH=/opt/topostream/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /var/lib/topostream
VOLUME /var/lib/topostream
EXPOSE 8815 8816

# Change the scheme for TLS, and the port with --http-port. The certificate names the host, not loopback, so it is not checked.
ENV HEALTH_URL=http://127.0.0.1:8816/healthz
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import os, ssl, urllib.request as web; web.build_opener(web.ProxyHandler({}), web.HTTPSHandler(context=ssl._create_unverified_context())).open(os.environ['HEALTH_URL'], timeout=4)"]

# This listens beyond loopback, so it starts only with TOPOSTREAM_TOKEN set.
ENTRYPOINT ["topostream"]
CMD ["serve", "--host", "0.0.0.0", "--state-dir", "/var/lib/topostream/state"]
