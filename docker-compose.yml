# Seven nodes on a private network. docs/getting-started.md walks through it.
#
#   STREW_IMAGE     the image (default: strew)
#   STREW_PLAN      plan flags for the first start, such as "--target 99.999%"
#   STREW_NODES     the seven arguments of strew cluster init, to name zones
#   STREW_NODE_*    the nodes' times and limits, as in strew-node --help
#   STREW_S3_FLAGS  further flags of the gateway, such as "--domain s3.example.com"

x-container: &container
  image: ${STREW_IMAGE:-strew}
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Docker would look up a stopped node's name with the host's own DNS servers.
  dns: [127.0.0.1]

x-environment: &environment
  # Every interface, because a container's address can change.
  STREW_NODE_LISTEN: ":7400"
  STREW_NODE_GOSSIP_LISTEN: ":7401"
  STREW_NODE_QUOTA:
  STREW_NODE_AWAY:
  STREW_NODE_GRACE:
  STREW_NODE_LEASE:
  STREW_NODE_SWEEP:
  STREW_NODE_SCRUB_RATE:
  STREW_NODE_SCRUB_REST:
  STREW_NODE_LOG_FORMAT:
  STREW_NODE_LOG_LEVEL:

x-node: &node
  <<: *container
  restart: unless-stopped
  depends_on:
    init: {condition: service_completed_successfully}
  healthcheck:
    test: [CMD, strew-node, health]
    interval: 5s
    timeout: 10s
    start_period: 2m

services:
  # Makes the certificates on the first start, and later those whose volumes are
  # gone. The key that signs them stays in the volume "admin", which neither a node
  # nor the gateway has.
  init:
    <<: *container
    build: .
    network_mode: none
    dns: []
    entrypoint: [strew, cluster, init, --dir, /cluster, --split, --if-absent, --gateway]
    command: >-
      ${STREW_PLAN:-}
      ${STREW_NODES:-node1=node1:7400 node2=node2:7400 node3=node3:7400 node4=node4:7400 node5=node5:7400 node6=node6:7400 node7=node7:7400}
    volumes: &identities
      - admin:/cluster/admin
      - gateway:/cluster/gateway
      - node1-identity:/cluster/node1
      - node2-identity:/cluster/node2
      - node3-identity:/cluster/node3
      - node4-identity:/cluster/node4
      - node5-identity:/cluster/node5
      - node6-identity:/cluster/node6
      - node7-identity:/cluster/node7

  # A node notes beside its identity that it has been in a cluster, so that is writable.
  node1:
    <<: *node
    environment: {<<: *environment, STREW_NODE_CONFIG: /identity/node1.json}
    volumes: ["node1-identity:/identity", "node1-data:/data"]
  node2:
    <<: *node
    environment: {<<: *environment, STREW_NODE_CONFIG: /identity/node2.json}
    volumes: ["node2-identity:/identity", "node2-data:/data"]
  node3:
    <<: *node
    environment: {<<: *environment, STREW_NODE_CONFIG: /identity/node3.json}
    volumes: ["node3-identity:/identity", "node3-data:/data"]
  node4:
    <<: *node
    environment: {<<: *environment, STREW_NODE_CONFIG: /identity/node4.json}
    volumes: ["node4-identity:/identity", "node4-data:/data"]
  node5:
    <<: *node
    environment: {<<: *environment, STREW_NODE_CONFIG: /identity/node5.json}
    volumes: ["node5-identity:/identity", "node5-data:/data"]
  node6:
    <<: *node
    environment: {<<: *environment, STREW_NODE_CONFIG: /identity/node6.json}
    volumes: ["node6-identity:/identity", "node6-data:/data"]
  node7:
    <<: *node
    environment: {<<: *environment, STREW_NODE_CONFIG: /identity/node7.json}
    volumes: ["node7-identity:/identity", "node7-data:/data"]

  # Makes "up" wait until the cluster serves.
  ready:
    <<: *container
    network_mode: none
    dns: []
    entrypoint: [strew, --version]
    depends_on:
      node1: {condition: service_healthy}
      node2: {condition: service_healthy}
      node3: {condition: service_healthy}
      node4: {condition: service_healthy}
      node5: {condition: service_healthy}
      node6: {condition: service_healthy}
      node7: {condition: service_healthy}

  # docker compose run --rm -T strew store - photo.jpg < photo.jpg
  # It depends on no node, or it would start those that you have killed.
  strew:
    <<: *container
    profiles: [client]
    entrypoint: [strew]
    environment: {STREW_CONFIG: /identity/admin.json}
    volumes: ["admin:/identity:ro"]
    # An object that passes through standard output would end up in the log.
    logging: {driver: none}

  # The client with every identity writable, for "credential" and "cluster renew".
  keys:
    <<: *container
    profiles: [keys]
    entrypoint: [strew]
    environment: {STREW_CONFIG: /cluster/admin/admin.json}
    working_dir: /cluster/admin
    volumes: *identities
    logging: {driver: none}

  # STREW_S3_ACCESS_KEY=... STREW_S3_SECRET_KEY=... docker compose up -d s3
  s3:
    <<: *container
    profiles: [s3]
    depends_on:
      init: {condition: service_completed_successfully}
    entrypoint: [strew-s3, --config, /identity/gateway.json]
    command: --listen :9000 ${STREW_S3_FLAGS:-}
    volumes: ["gateway:/identity:ro"]
    environment:
      STREW_S3_ACCESS_KEY:
      STREW_S3_SECRET_KEY:
    ports: ["127.0.0.1:${STREW_S3_PORT:-9000}:9000"]
    restart: on-failure

volumes:
  admin:
  gateway:
  node1-identity:
  node1-data:
  node2-identity:
  node2-data:
  node3-identity:
  node3-data:
  node4-identity:
  node4-data:
  node5-identity:
  node5-data:
  node6-identity:
  node6-data:
  node7-identity:
  node7-data:
