# From the root of a clone: docker build -t parhopf -f containers/Dockerfile .
FROM debian:12-slim

# The stack comes first, so that a change to parhopf does not rebuild it.
COPY run setup.cfg /opt/parhopf/
COPY stack /opt/parhopf/stack
COPY containers/install /opt/parhopf/containers/install
RUN /opt/parhopf/containers/install && useradd --create-home user

COPY containers/enter /opt/parhopf/containers/enter
COPY parhopf /opt/parhopf/parhopf
COPY demos /opt/parhopf/demos

USER user
WORKDIR /home/user
ENTRYPOINT ["/opt/parhopf/containers/enter"]
CMD ["parhopf", "doctor"]
