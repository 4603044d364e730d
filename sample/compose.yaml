# Three replicas on one PostgreSQL, at ports 3001 to 3003.
#
#   export JWKS_MASTER_KEY=$(openssl rand -base64 32)   # keep it: the stored keys need it
#   docker compose -f sample/compose.yaml up --build

x-replica: &replica
  build:
    context: ..
    dockerfile_inline: |
      FROM node:22-slim
      WORKDIR /app
      COPY package*.json tsconfig*.json ./
      COPY scripts scripts
      COPY lib lib
      COPY sample sample
      RUN npm ci && npx tsc -p sample
      USER node
      CMD ["node", "sample/dist/main.js"]
  environment:
    HOST: 0.0.0.0
    JWKS_STORE: postgres://sample:sample@postgres/sample
    JWKS_MASTER_KEY: ${JWKS_MASTER_KEY:?make one with openssl rand -base64 32}
  depends_on:
    postgres:
      condition: service_healthy

services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: sample
      POSTGRES_PASSWORD: sample
    healthcheck:
      test: pg_isready -h 127.0.0.1 -U sample
      interval: 1s
      retries: 30
  one:
    <<: *replica
    ports: ['127.0.0.1:3001:3000']
  two:
    <<: *replica
    ports: ['127.0.0.1:3002:3000']
  three:
    <<: *replica
    ports: ['127.0.0.1:3003:3000']
