# From the top of the repository: docker build --file deploy/Dockerfile --tag episignal:0.3.0 .

ARG REGISTRY=docker.io

# The full image has a compiler, for a dependency that has no wheel for this processor.
FROM ${REGISTRY}/library/python:3.11-bookworm AS build
# pip reads these two from its environment. They stay in this stage, out of the image.
ARG PIP_INDEX_URL
ARG PIP_TRUSTED_HOST
ARG EXTRAS
WORKDIR /src
COPY . .
RUN python -m venv /opt/episignal \
 && /opt/episignal/bin/pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS:+[$EXTRAS]}"

FROM ${REGISTRY}/library/python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --home-dir /data --create-home episignal
COPY --from=build /opt/episignal /opt/episignal
ENV PATH=/opt/episignal/bin:$PATH \
    MPLCONFIGDIR=/tmp/matplotlib \
    EPISIGNAL_DATA=/data \
    EPISIGNAL_LOG_FORMAT=json \
    EPISIGNAL_MONITOR_HOST=0.0.0.0 \
    EPISIGNAL_MONITOR_PORT=9464 \
    EPISIGNAL_WEB_HOST=0.0.0.0 \
    EPISIGNAL_WEB_PORT=8000
# By number, so that Kubernetes can see that it is not root.
USER 10001:10001
WORKDIR /data
EXPOSE 8000 9464
ENTRYPOINT ["episignal"]
CMD ["serve", "all"]
