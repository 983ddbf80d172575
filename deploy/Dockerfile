# From the top of the checkout: docker build -f deploy/Dockerfile -t sooner .
FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/sooner && /opt/sooner/bin/pip install --no-cache-dir "/source[postgres,metrics,portal,links,login]"

FROM python:3.11-slim
COPY --from=build /opt/sooner /opt/sooner
RUN useradd --system --home-dir /var/lib/sooner sooner && install -d -o sooner -g sooner -m 700 /var/lib/sooner
ENV PATH=/opt/sooner/bin:$PATH
USER sooner
WORKDIR /var/lib/sooner
ENTRYPOINT ["sooner"]
