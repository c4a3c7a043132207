# hvrecovery and its stack. From the repository's root:
#
#     docker build -f docker/Dockerfile -t hvrecovery .
#
# BASE is any image with apt and Python 3.10 or newer in its archive.
# STACK may name an image that was built earlier with `--target stack`.
ARG BASE=debian:bookworm-slim
ARG STACK=stack

FROM ${BASE} AS stack
# ssh is how mpirun reaches the other pods on Kubernetes, which supplies the keys.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates openssh-client openssh-server python3 python3-venv \
    && rm -rf /var/lib/apt/lists/* /etc/ssh/ssh_host_*
ENV HVRECOVERY_STACK=/opt/stack HVRECOVERY_OWN_STACK=1
ARG CERTIFICATES=/etc/ssl/certs/ca-certificates.crt
WORKDIR /opt/recipe
COPY hvrecovery/stack/recipe.py hvrecovery/stack/environment.py hvrecovery/stack/build*.py stack/
RUN SSL_CERT_FILE="$CERTIFICATES" PIP_CERT="$CERTIFICATES" python3 -m stack.build /opt/stack \
    && rm -rf /root/.cache

FROM ${STACK}
ARG CERTIFICATES=/etc/ssl/certs/ca-certificates.crt
COPY with-stack /opt/hvrecovery/
COPY drivers /opt/hvrecovery/drivers
COPY hvrecovery /opt/hvrecovery/hvrecovery
RUN PIP_CERT="$CERTIFICATES" PIP_NO_CACHE_DIR=1 /opt/hvrecovery/with-stack --build \
    && chmod -R a+rX /opt/hvrecovery \
    && /opt/hvrecovery/with-stack python -m compileall -q /opt/hvrecovery \
    && ln -s /opt/hvrecovery/with-stack /usr/local/bin/ \
    && useradd --create-home --uid 1000 hvrecovery \
    && install -d -o hvrecovery -g hvrecovery /data
USER 1000:1000
WORKDIR /data
ENTRYPOINT ["with-stack"]
CMD ["hvrecovery", "doctor"]
