FROM python:3.11-slim

COPY pyproject.toml README.md LICENSE /src/
COPY configs /src/configs
COPY nodes /src/nodes
COPY scheduler /src/scheduler
COPY testbed /src/testbed
RUN pip install --no-cache-dir "/src[camera,dashboard]" && rm -r /src && useradd --create-home --uid 10001 testbed && chmod 755 /home/testbed

USER 10001:10001
WORKDIR /home/testbed
ENV HOME=/home/testbed TESTBED_CACHE=/home/testbed/cache
# Compile the policies now, so that a run starts at once and a live change of policy costs no slots.
RUN mkdir keys runs && for policy in random round-robin myopic ml qmdp qmdp-myopic lookahead; do \
      testbed run toy-a --policy "$policy" --engine inline --slots 1 > /dev/null || exit 1; done && rm -r runs/*

ENTRYPOINT ["testbed"]
CMD ["--help"]
