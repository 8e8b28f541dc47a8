openapi: 3.0.3
info:
  title: Rubicon
  version: "1"
  description: |
    A leaderless service of locks and keys. Any node takes any request.

    Bodies are JSON, whatever Content-Type says. An unknown or repeated field or query parameter is refused by name.
    Numbers and booleans are also accepted in quotes. Clients must ignore fields, message types and event kinds that
    they do not know. Durations in answers are numbers of seconds.
servers:
  - url: /
security:
  - {}
  - secret: []
tags:
  - name: locks
  - name: leases
  - name: keys
  - name: streams
  - name: cluster

paths:
  /v1/locks/acquire:
    post:
      tags: [locks]
      operationId: acquire
      summary: Take one lock, or several in one step
      description: |
        A waiting request whose connection closes leaves the queue, unless it has a request id. Then it keeps its
        place until its lease or its wait ends.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/AcquireRequest"}}}
      responses:
        "200":
          description: All the names are held.
          content: {application/json: {schema: {$ref: "#/components/schemas/Grant"}}}
        "404": {$ref: "#/components/responses/LeaseGone"}
        "409":
          description: "`busy`, with the first holders; `limit_mismatch`; or `cancelled`."
          content: {application/json: {schema: {$ref: "#/components/schemas/ErrorBody"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/locks/release:
    post:
      tags: [locks]
      operationId: release
      summary: End a hold, cancel a wait, or remove holders by force
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/ReleaseRequest"}}}
      responses:
        "200":
          description: The caller does not hold the lock now.
          content: {application/json: {schema: {$ref: "#/components/schemas/Released"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/locks/check:
    post:
      tags: [locks]
      operationId: check
      summary: Ask whether a token still holds a lock
      requestBody: {$ref: "#/components/requestBodies/Hold"}
      responses:
        "200": {$ref: "#/components/responses/Hold"}
        "409": {$ref: "#/components/responses/NotHeld"}
        default: {$ref: "#/components/responses/Error"}
  /v1/locks/renew:
    post:
      tags: [locks]
      operationId: renew
      summary: Renew the lease of a hold
      requestBody: {$ref: "#/components/requestBodies/Hold"}
      responses:
        "200": {$ref: "#/components/responses/Hold"}
        "409": {$ref: "#/components/responses/NotHeld"}
        default: {$ref: "#/components/responses/Error"}
  /v1/locks/update:
    post:
      tags: [locks]
      operationId: update
      summary: Change the value of a hold
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/UpdateRequest"}}}
      responses:
        "200": {$ref: "#/components/responses/Hold"}
        "409": {$ref: "#/components/responses/NotHeld"}
        default: {$ref: "#/components/responses/Error"}
  /v1/locks:
    get:
      tags: [locks]
      operationId: getLocks
      summary: Show one lock, or list those that have holders or waiters
      parameters:
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/prefix"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/stale"
      responses:
        "200":
          description: With `name` a lock, which may be free. Otherwise a page, in the order of the names' bytes.
          content:
            application/json:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/Lock"
                  - $ref: "#/components/schemas/LockPage"
        default: {$ref: "#/components/responses/Error"}

  /v1/leases:
    post:
      tags: [leases]
      operationId: grantLease
      summary: Make a lease that locks and keys can share
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/GrantLeaseRequest"}}}
      responses:
        "200": {$ref: "#/components/responses/Lease"}
        default: {$ref: "#/components/responses/Error"}
    get:
      tags: [leases]
      operationId: listLeases
      summary: List the caller's leases, as this node knows them
      parameters:
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/after"
      responses:
        "200":
          description: A page. It may be short, or empty, and yet have a next.
          content: {application/json: {schema: {$ref: "#/components/schemas/LeasePage"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/leases/{id}:
    parameters:
      - $ref: "#/components/parameters/lease"
    get:
      tags: [leases]
      operationId: showLease
      summary: Show a lease, with its locks and keys
      parameters:
        - $ref: "#/components/parameters/stale"
      responses:
        "200": {$ref: "#/components/responses/Lease"}
        "404": {$ref: "#/components/responses/LeaseGone"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      tags: [leases]
      operationId: revokeLease
      summary: End a lease, with all its holds, waits and keys
      description: "`request` and `attempt` may come in a JSON body instead."
      parameters:
        - {name: request, in: query, schema: {$ref: "#/components/schemas/RequestID"}}
        - {name: attempt, in: query, schema: {$ref: "#/components/schemas/Attempt"}}
      responses:
        "200": {$ref: "#/components/responses/Lease"}
        "404": {$ref: "#/components/responses/LeaseGone"}
        default: {$ref: "#/components/responses/Error"}
  /v1/leases/{id}/renew:
    parameters:
      - $ref: "#/components/parameters/lease"
    post:
      tags: [leases]
      operationId: renewLease
      summary: Start a lease's TTL anew
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/Retry"}}}
      responses:
        "200": {$ref: "#/components/responses/Lease"}
        "404": {$ref: "#/components/responses/LeaseGone"}
        default: {$ref: "#/components/responses/Error"}

  /v1/keys/put:
    post:
      tags: [keys]
      operationId: putKey
      summary: Write a key
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/PutKeyRequest"}}}
      responses:
        "200":
          description: It is written.
          content: {application/json: {schema: {$ref: "#/components/schemas/KeyPut"}}}
        "404": {$ref: "#/components/responses/LeaseGone"}
        "409": {$ref: "#/components/responses/ConditionFailed"}
        default: {$ref: "#/components/responses/Error"}
  /v1/keys/delete:
    post:
      tags: [keys]
      operationId: deleteKeys
      summary: Delete a key, or all with a prefix
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/DeleteKeysRequest"}}}
      responses:
        "200":
          description: They are gone, if there were any.
          content: {application/json: {schema: {$ref: "#/components/schemas/KeysDeleted"}}}
        "409": {$ref: "#/components/responses/ConditionFailed"}
        default: {$ref: "#/components/responses/Error"}
  /v1/keys/add:
    post:
      tags: [keys]
      operationId: addKey
      summary: Add to a counter
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/AddKeyRequest"}}}
      responses:
        "200":
          description: The entry, with the sum as its value.
          content: {application/json: {schema: {$ref: "#/components/schemas/KeyEntry"}}}
        "409": {$ref: "#/components/responses/ConditionFailed"}
        default: {$ref: "#/components/responses/Error"}
  /v1/keys/txn:
    post:
      tags: [keys]
      operationId: txn
      summary: Judge conditions and run one of two lists of operations, in one step
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/TxnRequest"}}}
      responses:
        "200":
          description: A branch has run. A failed condition, also one on a lock, takes `else`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Txn"}}}
        "404": {$ref: "#/components/responses/LeaseGone"}
        "410": {$ref: "#/components/responses/Compacted"}
        default: {$ref: "#/components/responses/Error"}
  /v1/keys:
    get:
      tags: [keys]
      operationId: getKeys
      summary: Read one key, or list those with a prefix
      parameters:
        - $ref: "#/components/parameters/space"
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/key_base64"
        - $ref: "#/components/parameters/key_prefix"
        - $ref: "#/components/parameters/prefix_base64"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/after"
        - name: revision
          in: query
          description: Reads the space as it was then. With the first page's revision, all pages are one snapshot.
          schema: {$ref: "#/components/schemas/Revision"}
        - $ref: "#/components/parameters/stale"
      responses:
        "200":
          description: With `key` its entry. Otherwise a page, in the order of the keys' bytes.
          content:
            application/json:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/KeyEntry"
                  - $ref: "#/components/schemas/KeyPage"
        "404":
          description: "`not_found`: there is no such key."
          content: {application/json: {schema: {$ref: "#/components/schemas/ErrorBody"}}}
        "410": {$ref: "#/components/responses/Compacted"}
        default: {$ref: "#/components/responses/Error"}

  /v1/keys/watch:
    get:
      tags: [streams]
      operationId: watchKeys
      summary: Follow a key or a prefix
      parameters:
        - $ref: "#/components/parameters/space"
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/key_base64"
        - $ref: "#/components/parameters/key_prefix"
        - $ref: "#/components/parameters/prefix_base64"
        - name: after
          in: query
          description: Starts with the changes after this revision, on any node. Without it, the watch starts with the state.
          schema: {$ref: "#/components/schemas/Revision"}
        - name: state
          in: query
          description: If false, a state message has no keys.
          schema: {type: boolean, default: true}
        - name: previous
          in: query
          description: Adds to each event the entry that it replaced.
          schema: {type: boolean, default: false}
      responses:
        "101":
          description: A websocket with one KeyWatchMessage in each text message.
        "200":
          description: Without an upgrade, one KeyWatchMessage on each line.
          content: {application/x-ndjson: {schema: {$ref: "#/components/schemas/KeyWatchMessage"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/watch:
    get:
      tags: [streams]
      operationId: watch
      summary: Follow a name or a prefix
      parameters:
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/prefix"
        - name: cursor
          in: query
          description: Resumes after the message that had it, on any node. Give the same name or prefix as before.
          schema: {type: string}
        - name: state
          in: query
          description: If false, a state message has no locks.
          schema: {type: boolean, default: true}
      responses:
        "101":
          description: A websocket with one WatchMessage in each text message.
        "200":
          description: Without an upgrade, one WatchMessage on each line.
          content: {application/x-ndjson: {schema: {$ref: "#/components/schemas/WatchMessage"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/session:
    get:
      tags: [streams]
      operationId: session
      summary: Carry many calls over one websocket
      parameters:
        - name: lines
          in: query
          description: Lets the node put several answers into one message, a line each.
          schema: {type: boolean, default: false}
      responses:
        "101":
          description: A websocket. The client sends SessionRequests, a line each; the node sends SessionMessages.
        default: {$ref: "#/components/responses/Error"}

  /v1/cluster:
    get:
      tags: [cluster]
      operationId: getCluster
      summary: The members and their health, as this node sees them
      responses:
        "200": {$ref: "#/components/responses/Cluster"}
        default: {$ref: "#/components/responses/Error"}
  /v1/cluster/members:
    post:
      tags: [cluster]
      operationId: changeMembers
      summary: Add, remove or replace a voter
      description: Needs admin on all names. A change that would leave no live majority is `invalid`.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/MemberChange"}}}
      responses:
        "200": {$ref: "#/components/responses/Cluster"}
        "404":
          description: "`not_found`: no such node has joined, or votes."
          content: {application/json: {schema: {$ref: "#/components/schemas/ErrorBody"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/snapshot:
    get:
      tags: [cluster]
      operationId: getSnapshot
      summary: Download a backup
      description: Needs admin on all names. If it fails midway, the body ends without its last chunk.
      responses:
        "200":
          description: A file for `rubicon snapshot restore`.
          content: {application/octet-stream: {schema: {type: string, format: binary}}}
        default: {$ref: "#/components/responses/Error"}
  /healthz:
    get:
      tags: [cluster]
      operationId: getHealth
      summary: Whether the process is up
      security: []
      responses:
        "200": {$ref: "#/components/responses/OK"}
        default: {$ref: "#/components/responses/Error"}
  /readyz:
    get:
      tags: [cluster]
      operationId: getReadiness
      summary: Whether the node reaches a majority and has caught up
      security: []
      responses:
        "200": {$ref: "#/components/responses/OK"}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      tags: [cluster]
      operationId: getMetrics
      summary: Metrics for Prometheus
      responses:
        "200":
          description: Rubicon's own start with `rubicon_`.
          content: {text/plain: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Error"}
  /openapi.yaml:
    get:
      tags: [cluster]
      operationId: getOpenAPI
      summary: This file
      security: []
      responses:
        "200":
          description: The API of the node's release.
          content: {application/yaml: {}}
        default: {$ref: "#/components/responses/Error"}
  /:
    get:
      tags: [cluster]
      operationId: getDashboard
      summary: The dashboard, whose other files are under /ui/
      security: []
      responses:
        "200":
          description: A page that holds no data. It calls the routes above.
          content: {text/html: {}}
        default: {$ref: "#/components/responses/Error"}

components:
  securitySchemes:
    secret:
      type: http
      scheme: bearer
      description: Needed if the node has a tokens file.

  parameters:
    name:
      name: name
      in: query
      description: One lock.
      schema: {$ref: "#/components/schemas/Name"}
    prefix:
      name: prefix
      in: query
      description: All names that start with these bytes. Without a name or a prefix, all names.
      schema: {type: string}
    limit:
      name: limit
      in: query
      schema: {$ref: "#/components/schemas/PageSize"}
    after:
      name: after
      in: query
      description: The `next` of the page before.
      schema: {type: string}
    stale:
      name: stale
      in: query
      description: Answer from this node's copy, without asking a majority.
      schema: {type: boolean, default: false}
    space: {name: space, in: query, schema: {$ref: "#/components/schemas/Space"}}
    key: {name: key, in: query, schema: {$ref: "#/components/schemas/Key"}}
    key_base64: {name: key_base64, in: query, schema: {$ref: "#/components/schemas/Base64"}}
    key_prefix:
      name: prefix
      in: query
      description: All keys that start with these bytes. Without a key or a prefix, all keys of the space.
      schema: {type: string}
    prefix_base64: {name: prefix_base64, in: query, schema: {$ref: "#/components/schemas/Base64"}}
    lease:
      name: id
      in: path
      required: true
      schema: {type: string}

  requestBodies:
    Hold:
      required: true
      content: {application/json: {schema: {$ref: "#/components/schemas/HoldRequest"}}}

  responses:
    Hold:
      description: The hold.
      content: {application/json: {schema: {$ref: "#/components/schemas/Hold"}}}
    Lease:
      description: The lease.
      content: {application/json: {schema: {$ref: "#/components/schemas/Lease"}}}
    Cluster:
      description: The cluster, as this node sees it.
      content: {application/json: {schema: {$ref: "#/components/schemas/Cluster"}}}
    OK:
      description: It is.
      content: {application/json: {schema: {type: object, required: [ok], properties: {ok: {type: boolean}}}}}
    NotHeld:
      description: "`not_held`: the token does not hold the lock, and never will again."
      content: {application/json: {schema: {$ref: "#/components/schemas/ErrorBody"}}}
    ConditionFailed:
      description: "Nothing was written. `not_held` if a condition on a lock failed, otherwise `condition_failed`."
      content: {application/json: {schema: {$ref: "#/components/schemas/ErrorBody"}}}
    Compacted:
      description: "`compacted`: that revision is no longer kept."
      content: {application/json: {schema: {$ref: "#/components/schemas/ErrorBody"}}}
    LeaseGone:
      description: "`lease_gone`: the lease has ended, never existed, or is another tenant's."
      content: {application/json: {schema: {$ref: "#/components/schemas/ErrorBody"}}}
    Error:
      description: |
        400 `invalid`, 401 `unauthenticated`, 403 `forbidden`, 413 `too_large`, 429 `too_many`, 500 `internal`,
        503 `unavailable` (it did not happen) or 503 `unknown` (it may have: send it again with the same request id).
      content: {application/json: {schema: {$ref: "#/components/schemas/ErrorBody"}}}

  schemas:
    Name:
      type: string
      minLength: 1
      description: Up to 512 bytes of UTF-8, normalised to NFC, without control characters or white space at either end.
    Names:
      type: array
      items: {$ref: "#/components/schemas/Name"}
      maxItems: 64
      uniqueItems: true
    Token:
      type: integer
      format: int64
      minimum: 1
      maximum: 9007199254740991
      description: Higher than every earlier token of the name.
    Seconds: {type: number, minimum: 0}
    TTL:
      description: Seconds, or text such as "500ms" or "1m30s". From 500ms to 30 days; 10s if left out.
      oneOf: [{type: number}, {type: string}]
    RequestID:
      type: string
      minLength: 16
      maxLength: 128
      description: Random, and new for each call. With it, the call may be sent again, to any node.
    Attempt: {type: integer, minimum: 1, description: Counts the copies of one request from 1.}
    PageSize: {type: integer, minimum: 1, maximum: 1000, default: 100}
    Mode: {type: string, enum: [exclusive, shared]}
    Reason: {type: string, enum: [released, expired, revoked, forced, timeout]}
    Code:
      type: string
      enum: [invalid, too_large, too_many, unauthenticated, forbidden, lease_gone, not_found, busy, not_held,
             limit_mismatch, condition_failed, compacted, cancelled, internal, unavailable, unknown]

    Retry:
      type: object
      additionalProperties: false
      properties:
        request: {$ref: "#/components/schemas/RequestID"}
        attempt: {$ref: "#/components/schemas/Attempt"}
    AcquireRequest:
      type: object
      description: Give `name` or `names`, and at most one of `ttl` and `lease`. `lease` with `wait` needs `request`.
      additionalProperties: false
      example: {name: nightly, ttl: 30s, wait: 5, owner: web-1}
      properties:
        name: {$ref: "#/components/schemas/Name"}
        names: {$ref: "#/components/schemas/Names"}
        ttl: {$ref: "#/components/schemas/TTL"}
        lease: {type: string, minLength: 1}
        wait:
          description: A duration as for `ttl`, or "forever". 0 if left out.
          oneOf: [{type: number, minimum: 0}, {type: string}]
        mode: {$ref: "#/components/schemas/Mode"}
        limit: {type: integer, minimum: 1, maximum: 10000, description: Makes a semaphore with this many holders.}
        owner: {type: string, maxLength: 256}
        value: {type: string, maxLength: 4096}
        request: {$ref: "#/components/schemas/RequestID"}
        attempt: {$ref: "#/components/schemas/Attempt"}
    ReleaseRequest:
      type: object
      description: Give `name` and `token`; or `name` or `names` and the acquire's `request`; or `name` and `force`.
      additionalProperties: false
      example: {name: nightly, token: 42}
      properties:
        name: {$ref: "#/components/schemas/Name"}
        names: {$ref: "#/components/schemas/Names"}
        token: {$ref: "#/components/schemas/Token"}
        force: {type: boolean}
        tokens:
          type: array
          description: With `force`, the holds to remove. All present holds if left out.
          minItems: 1
          items: {$ref: "#/components/schemas/Token"}
        settled:
          type: boolean
          description: Vouches that the acquire was sent once and answered, so that its id need not be remembered.
        request: {$ref: "#/components/schemas/RequestID"}
        attempt: {$ref: "#/components/schemas/Attempt"}
    HoldRequest:
      type: object
      additionalProperties: false
      required: [name, token]
      properties:
        name: {$ref: "#/components/schemas/Name"}
        token: {$ref: "#/components/schemas/Token"}
        request: {$ref: "#/components/schemas/RequestID"}
        attempt: {$ref: "#/components/schemas/Attempt"}
    UpdateRequest:
      type: object
      additionalProperties: false
      required: [name, token]
      properties:
        name: {$ref: "#/components/schemas/Name"}
        token: {$ref: "#/components/schemas/Token"}
        value: {type: string, maxLength: 4096, description: Empty if left out.}
        request: {$ref: "#/components/schemas/RequestID"}
        attempt: {$ref: "#/components/schemas/Attempt"}
    GrantLeaseRequest:
      type: object
      additionalProperties: false
      properties:
        ttl: {$ref: "#/components/schemas/TTL"}
        request: {$ref: "#/components/schemas/RequestID"}
        attempt: {$ref: "#/components/schemas/Attempt"}
    MemberChange:
      type: object
      description: Names of nodes. Both together replace one by the other.
      additionalProperties: false
      properties:
        add: {type: string}
        remove: {type: string}

    Grant:
      type: object
      required: [name, token, lease, expires_in]
      properties:
        name: {type: string, description: The first name.}
        token: {$ref: "#/components/schemas/Token"}
        tokens:
          type: object
          description: By name, if the request had `names`.
          additionalProperties: {$ref: "#/components/schemas/Token"}
        lease: {type: string}
        expires_in: {$ref: "#/components/schemas/Seconds"}
        waited: {type: boolean, description: The request stood in a queue. Renew the lease before you trust it.}
    Released:
      type: object
      required: [released]
      properties:
        released: {type: boolean, description: False if nothing was held.}
    Claim:
      type: object
      description: A hold or, without a token, a place in a queue.
      required: [id, lease, mode, limit, owner, value, age, expires_in]
      properties:
        id: {type: string}
        token: {$ref: "#/components/schemas/Token"}
        lease: {type: string, description: Empty if it is another tenant's.}
        mode: {$ref: "#/components/schemas/Mode"}
        limit: {type: integer}
        owner: {type: string}
        value: {type: string}
        age: {$ref: "#/components/schemas/Seconds"}
        expires_in: {$ref: "#/components/schemas/Seconds"}
    Claims:
      type: array
      items: {$ref: "#/components/schemas/Claim"}
    Hold:
      allOf:
        - $ref: "#/components/schemas/Claim"
        - type: object
          required: [name]
          properties:
            name: {type: string}
    Lock:
      type: object
      required: [name, holders, waiters]
      properties:
        name: {type: string}
        holders: {$ref: "#/components/schemas/Claims"}
        waiters: {$ref: "#/components/schemas/Claims"}
    LockPage:
      type: object
      required: [locks, next]
      properties:
        locks: {type: array, items: {$ref: "#/components/schemas/Lock"}}
        next: {type: string, description: Empty on the last page.}
    Lease:
      type: object
      required: [lease, ttl, expires_in]
      properties:
        lease: {type: string}
        ttl: {$ref: "#/components/schemas/Seconds"}
        expires_in: {$ref: "#/components/schemas/Seconds"}
        locks: {type: array, items: {type: string}, description: The names that it holds or waits for. Only when it is shown.}
        keys: {type: array, items: {$ref: "#/components/schemas/LeaseKey"}, description: The first 1000 keys on it. Only when it is shown.}
    LeasePage:
      type: object
      required: [leases, next]
      properties:
        leases: {type: array, items: {$ref: "#/components/schemas/Lease"}}
        next: {type: string, description: Empty on the last page.}
    Error:
      type: object
      required: [code, message]
      properties:
        code: {$ref: "#/components/schemas/Code"}
        message: {type: string, minLength: 1, description: Says what to do.}
        holders: {$ref: "#/components/schemas/Claims"}
    ErrorBody:
      type: object
      required: [error]
      properties:
        error: {$ref: "#/components/schemas/Error"}

    Space: {type: string, pattern: "^[a-z0-9._-]+$", maxLength: 64, default: default}
    Key: {type: string, minLength: 1, maxLength: 4096, description: Up to 4096 bytes. It is compared as bytes and never normalised.}
    Base64: {type: string, description: Any bytes in base64. It stands in for the field of the same name where that is not UTF-8.}
    Revision: {type: integer, format: int64, minimum: 0, maximum: 9007199254740991}
    Conditions: {type: array, maxItems: 128, items: {$ref: "#/components/schemas/Condition"}, description: All must hold.}
    TxnOps: {type: array, maxItems: 128, items: {$ref: "#/components/schemas/TxnOp"}}
    KeyEntries: {type: array, items: {$ref: "#/components/schemas/KeyEntry"}}
    Condition:
      type: object
      description: Give `lock` and `token`, or `key` and one thing that must be true of it. The numbers of a missing key are 0.
      additionalProperties: false
      properties:
        lock: {$ref: "#/components/schemas/Name"}
        token: {$ref: "#/components/schemas/Token"}
        key: {$ref: "#/components/schemas/Key"}
        key_base64: {$ref: "#/components/schemas/Base64"}
        exists: {type: boolean}
        value: {type: string}
        value_base64: {$ref: "#/components/schemas/Base64"}
        version: {$ref: "#/components/schemas/Revision"}
        create_revision: {$ref: "#/components/schemas/Revision"}
        mod_revision: {$ref: "#/components/schemas/Revision"}
    PutKeyRequest:
      type: object
      description: Give a key and a value, which may be empty.
      additionalProperties: false
      example: {key: config/mode, value: fast, if: [{lock: deploy, token: 42}]}
      properties:
        space: {$ref: "#/components/schemas/Space"}
        key: {$ref: "#/components/schemas/Key"}
        key_base64: {$ref: "#/components/schemas/Base64"}
        value: {type: string}
        value_base64: {$ref: "#/components/schemas/Base64"}
        lease: {type: string, minLength: 1, description: The key goes when this lease ends. Without it the key leaves any lease.}
        if: {$ref: "#/components/schemas/Conditions"}
        request: {$ref: "#/components/schemas/RequestID"}
        attempt: {$ref: "#/components/schemas/Attempt"}
    DeleteKeysRequest:
      type: object
      description: Give one of `key`, `prefix` and `all`.
      additionalProperties: false
      example: {prefix: config/}
      properties:
        space: {$ref: "#/components/schemas/Space"}
        key: {$ref: "#/components/schemas/Key"}
        key_base64: {$ref: "#/components/schemas/Base64"}
        prefix: {type: string}
        prefix_base64: {$ref: "#/components/schemas/Base64"}
        all: {type: boolean, description: Every key of the space. An empty prefix is refused.}
        if: {$ref: "#/components/schemas/Conditions"}
        request: {$ref: "#/components/schemas/RequestID"}
        attempt: {$ref: "#/components/schemas/Attempt"}
    AddKeyRequest:
      type: object
      description: A missing key counts as 0. Other text than a number, or a sum past ±2^53, is `invalid`. The key keeps its lease.
      additionalProperties: false
      example: {key: visits, by: 2}
      properties:
        space: {$ref: "#/components/schemas/Space"}
        key: {$ref: "#/components/schemas/Key"}
        key_base64: {$ref: "#/components/schemas/Base64"}
        by: {type: integer, format: int64, default: 1}
        if: {$ref: "#/components/schemas/Conditions"}
        request: {$ref: "#/components/schemas/RequestID"}
        attempt: {$ref: "#/components/schemas/Attempt"}
    GetKeysRequest:
      type: object
      additionalProperties: false
      properties:
        space: {$ref: "#/components/schemas/Space"}
        key: {$ref: "#/components/schemas/Key"}
        key_base64: {$ref: "#/components/schemas/Base64"}
        prefix: {type: string}
        prefix_base64: {$ref: "#/components/schemas/Base64"}
        limit: {$ref: "#/components/schemas/PageSize"}
        after: {type: string}
        revision: {$ref: "#/components/schemas/Revision"}
        stale: {type: boolean}
    TxnRequest:
      type: object
      description: A branch reads its own writes, and may write each key once.
      additionalProperties: false
      example: {if: [{key: a, exists: false}], then: [{put: {key: a, value: "1"}}], else: [{get: {key: a}}]}
      properties:
        space: {$ref: "#/components/schemas/Space"}
        if: {$ref: "#/components/schemas/Conditions"}
        then: {$ref: "#/components/schemas/TxnOps"}
        else: {$ref: "#/components/schemas/TxnOps"}
        request: {$ref: "#/components/schemas/RequestID"}
        attempt: {$ref: "#/components/schemas/Attempt"}
    TxnOp:
      type: object
      description: Exactly one of these, without `space`, `if`, `request` or `stale`.
      additionalProperties: false
      properties:
        put: {$ref: "#/components/schemas/PutKeyRequest"}
        delete: {$ref: "#/components/schemas/DeleteKeysRequest"}
        add: {$ref: "#/components/schemas/AddKeyRequest"}
        get: {$ref: "#/components/schemas/GetKeysRequest"}
    KeyEntry:
      type: object
      description: It has `key` or `key_base64`, and `value` or `value_base64`. It has `revision` where it is the whole answer.
      required: [create_revision, mod_revision, version, lease]
      properties:
        key: {$ref: "#/components/schemas/Key"}
        key_base64: {$ref: "#/components/schemas/Base64"}
        value: {type: string}
        value_base64: {$ref: "#/components/schemas/Base64"}
        create_revision: {$ref: "#/components/schemas/Revision"}
        mod_revision: {$ref: "#/components/schemas/Revision"}
        version: {type: integer, format: int64, description: 1 when created and one more with each write.}
        lease: {type: string, description: Empty if there is none or it is another tenant's.}
        revision: {$ref: "#/components/schemas/Revision"}
    KeyPut:
      type: object
      required: [revision]
      properties:
        revision: {$ref: "#/components/schemas/Revision"}
    KeysDeleted:
      type: object
      required: [revision, deleted]
      properties:
        revision: {$ref: "#/components/schemas/Revision"}
        deleted: {type: integer, format: int64}
    KeyPage:
      type: object
      description: A page of large values may be shorter than its limit.
      required: [revision, keys, next]
      properties:
        revision: {$ref: "#/components/schemas/Revision"}
        keys: {$ref: "#/components/schemas/KeyEntries"}
        next: {type: string, description: Empty on the last page.}
    Txn:
      type: object
      required: [revision, succeeded, results]
      properties:
        revision: {$ref: "#/components/schemas/Revision"}
        succeeded: {type: boolean}
        results: {type: array, items: {$ref: "#/components/schemas/TxnResult"}, description: One for each operation that ran.}
    TxnResult:
      type: object
      description: Empty for a put, and for a get of a missing key.
      properties:
        deleted: {type: integer, format: int64}
        entry: {$ref: "#/components/schemas/KeyEntry"}
        keys: {$ref: "#/components/schemas/KeyEntries"}
        next: {type: string}
    LeaseKey:
      type: object
      required: [space]
      properties:
        space: {type: string}
        key: {$ref: "#/components/schemas/Key"}
        key_base64: {$ref: "#/components/schemas/Base64"}
    KeyWatchMessage:
      type: object
      required: [type, revision]
      properties:
        type: {type: string, enum: [state, events, progress, error]}
        revision: {$ref: "#/components/schemas/Revision"}
        keys: {$ref: "#/components/schemas/KeyEntries"}
        more: {type: boolean, description: Another part of the state follows. Do not resume from this revision yet.}
        reset: {type: boolean, description: The revision was too old. Replace what you know by this state.}
        events: {type: array, items: {$ref: "#/components/schemas/KeyEvent"}, description: Whole revisions.}
        code: {$ref: "#/components/schemas/Code"}
        message: {type: string}
    KeyEvent:
      allOf:
        - $ref: "#/components/schemas/KeyEntry"
        - type: object
          required: [kind]
          properties:
            kind: {type: string, enum: [put, deleted]}
            previous: {$ref: "#/components/schemas/KeyEntry"}

    Cluster:
      type: object
      required: [cluster, epoch, rules, node, ready, members, locks, waiters, leases, decisions]
      properties:
        cluster: {type: string}
        epoch: {type: integer, description: Rises with each change of the voters.}
        rules: {type: integer, description: The version of the rules that the cluster applies.}
        node: {type: string, description: The node that answers.}
        ready: {type: boolean}
        problem: {type: string, description: Why it is not ready.}
        members: {type: array, items: {$ref: "#/components/schemas/Member"}}
        warnings: {type: array, items: {type: string}, description: "What is slow, missing or risky, a sentence each."}
        paused: {type: number, description: For how many more seconds a restored cluster grants nothing.}
        locks: {type: integer}
        waiters: {type: integer}
        leases: {type: integer}
        decisions: {$ref: "#/components/schemas/Decisions"}
    Member:
      type: object
      required: [name, id, voter, healthy, address, peer_address, version, round_trip, lag]
      properties:
        name: {type: string}
        id: {type: string}
        voter: {type: boolean}
        healthy: {type: boolean}
        address: {type: string, description: For clients. Empty until the node has been heard from.}
        peer_address: {type: string}
        version: {type: string}
        round_trip: {$ref: "#/components/schemas/Seconds"}
        lag: {type: integer, description: Commands that the answering node has applied and this one has not confirmed.}
        sync: {type: number, description: The seconds that its disk has lately taken for a write.}
        etcd_address: {type: string, description: "The URL at which it serves etcd's API, if it does."}
    Decisions:
      type: object
      description: How the commands that the node has led since its start were decided.
      required: [fast, slow, retried, recovered]
      properties:
        fast: {type: integer}
        slow: {type: integer}
        retried: {type: integer}
        recovered: {type: integer}

    WatchMessage:
      type: object
      required: [type]
      properties:
        type: {type: string, enum: [state, events, progress, error]}
        cursor: {type: string, description: Missing only until the last part of a state has been sent.}
        locks: {type: array, items: {$ref: "#/components/schemas/Lock"}}
        more: {type: boolean, description: Another part of the state follows.}
        reset: {type: boolean, description: The cursor could not be resumed. Replace what you know by this state.}
        events: {type: array, items: {$ref: "#/components/schemas/Event"}}
        code: {$ref: "#/components/schemas/Code"}
        message: {type: string}
    Event:
      allOf:
        - $ref: "#/components/schemas/Claim"
        - type: object
          required: [name, kind]
          properties:
            name: {type: string}
            kind: {type: string, enum: [queued, acquired, updated, released, cancelled]}
            reason: {$ref: "#/components/schemas/Reason"}

    SessionRequest:
      type: object
      description: An id and exactly one call.
      additionalProperties: false
      required: [id]
      example: {id: 1, acquire: {name: nightly, wait: forever}}
      properties:
        id: {type: integer, format: int64, minimum: 1}
        acquire: {$ref: "#/components/schemas/AcquireRequest"}
        release: {$ref: "#/components/schemas/ReleaseRequest"}
        check: {$ref: "#/components/schemas/HoldRequest"}
        renew: {$ref: "#/components/schemas/HoldRequest"}
        update: {$ref: "#/components/schemas/UpdateRequest"}
        show: {$ref: "#/components/schemas/ShowRequest"}
        list: {$ref: "#/components/schemas/ListRequest"}
        grant_lease: {$ref: "#/components/schemas/GrantLeaseRequest"}
        renew_lease: {$ref: "#/components/schemas/LeaseRequest"}
        show_lease: {$ref: "#/components/schemas/LeaseRequest"}
        revoke_lease: {$ref: "#/components/schemas/LeaseRequest"}
        list_leases: {$ref: "#/components/schemas/ListLeasesRequest"}
        put_key: {$ref: "#/components/schemas/PutKeyRequest"}
        delete_keys: {$ref: "#/components/schemas/DeleteKeysRequest"}
        add_key: {$ref: "#/components/schemas/AddKeyRequest"}
        get_keys: {$ref: "#/components/schemas/GetKeysRequest"}
        txn: {$ref: "#/components/schemas/TxnRequest"}
        cancel: {type: boolean, description: Withdraws the acquire that has this id. Only the acquire is answered.}
        ping: {type: boolean, description: "Answered with an empty result. Fails with `unavailable` if the node is not ready, and as soon as it suspects that it has lost its majority, which is before other calls fail."}
    ShowRequest:
      type: object
      additionalProperties: false
      required: [name]
      properties:
        name: {$ref: "#/components/schemas/Name"}
        stale: {type: boolean}
    ListRequest:
      type: object
      additionalProperties: false
      properties:
        prefix: {type: string}
        limit: {$ref: "#/components/schemas/PageSize"}
        after: {type: string}
        stale: {type: boolean}
    LeaseRequest:
      type: object
      additionalProperties: false
      required: [lease]
      properties:
        lease: {type: string}
        stale: {type: boolean, description: Only for `show_lease`.}
        request: {$ref: "#/components/schemas/RequestID"}
        attempt: {$ref: "#/components/schemas/Attempt"}
    ListLeasesRequest:
      type: object
      additionalProperties: false
      properties:
        limit: {$ref: "#/components/schemas/PageSize"}
        after: {type: string}
    SessionMessage:
      type: object
      description: A request ends with one `result` or one `error`.
      required: [type]
      properties:
        type: {type: string, enum: [result, error, queued, lost]}
        id: {type: integer, format: int64, description: "Missing in `lost`, and in an error that belongs to no request."}
        grant: {$ref: "#/components/schemas/Grant"}
        released: {type: boolean}
        hold: {$ref: "#/components/schemas/Hold"}
        lock: {$ref: "#/components/schemas/Lock"}
        locks: {$ref: "#/components/schemas/LockPage"}
        lease: {$ref: "#/components/schemas/Lease"}
        leases: {$ref: "#/components/schemas/LeasePage"}
        put: {$ref: "#/components/schemas/KeyPut"}
        deleted: {$ref: "#/components/schemas/KeysDeleted"}
        entry: {$ref: "#/components/schemas/KeyEntry"}
        keys: {$ref: "#/components/schemas/KeyPage"}
        txn: {$ref: "#/components/schemas/Txn"}
        error: {$ref: "#/components/schemas/Error"}
        queued: {$ref: "#/components/schemas/Queued"}
        lost: {$ref: "#/components/schemas/Lost"}
    Queued:
      type: object
      required: [name, position, lease, holders]
      properties:
        name: {type: string, description: The first name that the acquire waits for.}
        position: {type: integer, minimum: 1, description: 1 is next.}
        lease: {type: string}
        holders: {$ref: "#/components/schemas/Claims"}
    Lost:
      type: object
      description: A hold has ended that this session was granted, or has checked or renewed, and did not release.
      required: [name, token, reason]
      properties:
        name: {type: string}
        token: {$ref: "#/components/schemas/Token"}
        reason: {$ref: "#/components/schemas/Reason"}
