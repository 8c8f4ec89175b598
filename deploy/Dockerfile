# From the root of the repository:  docker build -f deploy/Dockerfile -t distsamp:local .
# The driver, the scheduler and the workers all run this image. Add your simulator to it.
FROM python:3.13-slim

COPY pyproject.toml README.md LICENSE /source/
COPY distsamp /source/distsamp
COPY simulators /source/simulators
COPY workflows /source/workflows
RUN pip install --no-cache-dir "/source[s3]" && rm -r /source && useradd --uid 1000 --create-home runner

# Workers fill the cores, so each run gets one thread.
ENV OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
USER 1000
WORKDIR /home/runner
CMD ["distsamp", "--help"]
