-- Written once for both databases: {serial}, {uuid} and {bytes} stand for each one's own type.
-- Times are milliseconds since the Unix epoch. Never edit a released migration; add the next one.

CREATE TABLE changes (
    seq BIGINT PRIMARY KEY,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    at BIGINT NOT NULL
);

CREATE TABLE resources (
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    origin TEXT NOT NULL,
    source TEXT NOT NULL,
    policy TEXT NOT NULL,
    since BIGINT NOT NULL,
    spec TEXT NOT NULL,
    secrets {bytes},
    instance TEXT NOT NULL,
    remains TEXT,
    PRIMARY KEY (kind, name)
);

CREATE TABLE host_claims (
    host TEXT NOT NULL,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    since BIGINT NOT NULL,
    PRIMARY KEY (host, kind, name),
    FOREIGN KEY (kind, name) REFERENCES resources ON DELETE CASCADE
);
CREATE INDEX host_claims_by_resource ON host_claims (kind, name);

-- A tenant with no row in resources is retained: kept, but closed.
CREATE TABLE tenants (
    id {uuid} PRIMARY KEY,
    slug TEXT NOT NULL UNIQUE,
    policy TEXT NOT NULL,
    is_open BOOLEAN NOT NULL
);

CREATE TABLE users (
    id {uuid} PRIMARY KEY,
    name TEXT,
    email TEXT,
    email_verified BOOLEAN NOT NULL,
    is_admin BOOLEAN NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX users_by_email ON users (email);

CREATE TABLE identities (
    id {serial},
    user_id {uuid} NOT NULL REFERENCES users ON DELETE CASCADE,
    provider TEXT NOT NULL,
    issuer TEXT NOT NULL,
    subject TEXT NOT NULL,
    email TEXT,
    created_at BIGINT NOT NULL,
    UNIQUE (provider, issuer, subject)
);
CREATE INDEX identities_by_user ON identities (user_id);

-- Verified addresses only.
CREATE TABLE emails (
    identity_id BIGINT NOT NULL REFERENCES identities ON DELETE CASCADE,
    user_id {uuid} NOT NULL,
    email TEXT NOT NULL,
    PRIMARY KEY (identity_id, email)
);
CREATE INDEX emails_by_user ON emails (user_id);
CREATE INDEX emails_by_address ON emails (email);

-- A user's admission to one app. Signing up for an open app admits to no other.
CREATE TABLE accounts (
    user_id {uuid} NOT NULL REFERENCES users ON DELETE CASCADE,
    policy TEXT NOT NULL,
    role TEXT NOT NULL,
    chosen_tenant {uuid},
    PRIMARY KEY (user_id, policy)
);

CREATE TABLE members (
    tenant_id {uuid} NOT NULL REFERENCES tenants ON DELETE CASCADE,
    user_id {uuid} NOT NULL REFERENCES users ON DELETE CASCADE,
    role TEXT NOT NULL,
    PRIMARY KEY (tenant_id, user_id)
);
CREATE INDEX members_by_user ON members (user_id);

CREATE TABLE declared_members (
    tenant_id {uuid} NOT NULL REFERENCES tenants ON DELETE CASCADE,
    email TEXT NOT NULL,
    role TEXT NOT NULL,
    PRIMARY KEY (tenant_id, email)
);
CREATE INDEX declared_members_by_address ON declared_members (email);

-- A declared role overrides a stored one.
CREATE VIEW memberships AS
    SELECT d.tenant_id, e.user_id, MIN(d.role) AS role, TRUE AS declared
    FROM declared_members d JOIN emails e ON e.email = d.email
    GROUP BY d.tenant_id, e.user_id
    UNION ALL
    SELECT m.tenant_id, m.user_id, m.role, FALSE AS declared
    FROM members m
    WHERE NOT EXISTS (
        SELECT 1 FROM emails e JOIN declared_members d ON d.email = e.email
        WHERE e.user_id = m.user_id AND d.tenant_id = m.tenant_id
    );

CREATE TABLE auto_joins (
    tenant_id {uuid} NOT NULL REFERENCES tenants ON DELETE CASCADE,
    domain TEXT NOT NULL,
    role TEXT NOT NULL,
    PRIMARY KEY (tenant_id, domain)
);
CREATE INDEX auto_joins_by_domain ON auto_joins (domain);

-- Who was removed, so that autoJoin does not bring them back.
CREATE TABLE departures (
    tenant_id {uuid} NOT NULL REFERENCES tenants ON DELETE CASCADE,
    user_id {uuid} NOT NULL REFERENCES users ON DELETE CASCADE,
    PRIMARY KEY (user_id, tenant_id)
);

-- A sign-in and its hand-offs to other hosts share a family.
CREATE TABLE sessions (
    id {serial},
    hash {bytes} NOT NULL UNIQUE,
    family {uuid} NOT NULL,
    user_id {uuid} NOT NULL REFERENCES users ON DELETE CASCADE,
    identity_id BIGINT NOT NULL,
    policy TEXT NOT NULL,
    host TEXT,
    claims TEXT NOT NULL,
    sid TEXT,
    id_token {bytes},
    address TEXT,
    user_agent TEXT,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX sessions_by_user ON sessions (user_id);
CREATE INDEX sessions_by_family ON sessions (family);
CREATE INDEX sessions_by_expiry ON sessions (expires_at);
CREATE INDEX sessions_by_sid ON sessions (sid) WHERE sid IS NOT NULL;

-- Single-use state of a sign-in or hand-off that is under way.
CREATE TABLE flows (
    hash {bytes} PRIMARY KEY,
    payload {bytes} NOT NULL,
    expires_at BIGINT NOT NULL
);

CREATE TABLE tokens (
    id {serial},
    hash {bytes} NOT NULL UNIQUE,
    policy TEXT NOT NULL,
    tenant_id {uuid} REFERENCES tenants ON DELETE CASCADE,
    user_id {uuid} REFERENCES users ON DELETE CASCADE,
    subject {uuid} NOT NULL,
    name TEXT,
    role TEXT,
    scopes TEXT NOT NULL,
    webhook TEXT,
    created_by TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    expires_at BIGINT
);
CREATE INDEX tokens_by_tenant ON tokens (tenant_id, id);
CREATE INDEX tokens_by_user ON tokens (user_id);

CREATE TABLE invites (
    id {serial},
    hash {bytes} NOT NULL UNIQUE,
    token {bytes},
    is_device BOOLEAN NOT NULL,
    policy TEXT NOT NULL,
    tenant_id {uuid} REFERENCES tenants,
    resource TEXT UNIQUE,
    email TEXT,
    role TEXT NOT NULL,
    max_uses BIGINT NOT NULL,
    uses BIGINT NOT NULL,
    revoked BOOLEAN NOT NULL,
    device_hint TEXT,
    scopes TEXT NOT NULL,
    sign_up_url TEXT,
    created_by TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    mail TEXT,
    mail_error TEXT,
    mail_attempts BIGINT NOT NULL,
    mail_due_at BIGINT,
    CHECK (uses <= max_uses)
);
CREATE INDEX invites_by_tenant ON invites (tenant_id, id);
CREATE INDEX invites_by_email ON invites (email);
CREATE INDEX invites_by_expiry ON invites (expires_at);
CREATE INDEX invites_to_mail ON invites (mail_due_at, id) WHERE mail_due_at IS NOT NULL;

-- who is a user's id, a token's, or the address that an outside identity server reported.
CREATE TABLE invite_uses (
    invite_id BIGINT NOT NULL REFERENCES invites ON DELETE CASCADE,
    who TEXT NOT NULL,
    label TEXT,
    at BIGINT NOT NULL
);
CREATE INDEX invite_uses_by_invite ON invite_uses (invite_id, who);

CREATE TABLE audit (
    id {serial},
    at BIGINT NOT NULL,
    actor TEXT NOT NULL,
    action TEXT NOT NULL,
    target_type TEXT,
    target_id TEXT,
    tenant_id {uuid},
    address TEXT,
    metadata TEXT NOT NULL
);
CREATE INDEX audit_by_tenant ON audit (tenant_id, id);
CREATE INDEX audit_by_time ON audit (at);
CREATE INDEX audit_by_actor ON audit (actor);

CREATE TABLE clients (
    id {uuid} PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    hash {bytes} NOT NULL,
    policy TEXT NOT NULL,
    scopes TEXT NOT NULL,
    created_at BIGINT NOT NULL
);

CREATE TABLE signing_keys (
    kid TEXT PRIMARY KEY,
    public_key TEXT NOT NULL,
    private_key {bytes} NOT NULL,
    created_at BIGINT NOT NULL,
    signs_from BIGINT NOT NULL
);

CREATE TABLE revocations (
    id {serial},
    policy TEXT NOT NULL,
    jti TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    UNIQUE (jti, policy)
);

CREATE TABLE meetings (
    id {uuid} PRIMARY KEY,
    code TEXT NOT NULL UNIQUE,
    policy TEXT NOT NULL,
    tenant_id {uuid} NOT NULL REFERENCES tenants ON DELETE CASCADE,
    host_id {uuid} NOT NULL REFERENCES users ON DELETE CASCADE,
    allow_guests BOOLEAN NOT NULL,
    allow_external_participants BOOLEAN NOT NULL,
    waiting_room_enabled BOOLEAN NOT NULL,
    require_authentication BOOLEAN NOT NULL,
    created_at BIGINT NOT NULL
);

-- meeting_id is text and no foreign key, since a service may run meetings of its own.
CREATE TABLE participants (
    policy TEXT NOT NULL,
    meeting_id TEXT NOT NULL,
    id {uuid} NOT NULL,
    participant_type TEXT NOT NULL,
    role TEXT NOT NULL,
    display_name TEXT,
    home_tenant {uuid},
    state TEXT NOT NULL,
    joined_at BIGINT NOT NULL,
    seen_at BIGINT NOT NULL,
    PRIMARY KEY (policy, meeting_id, id)
);
CREATE INDEX participants_by_id ON participants (id);

CREATE TABLE participant_tokens (
    jti TEXT PRIMARY KEY,
    policy TEXT NOT NULL,
    meeting_id TEXT NOT NULL,
    participant_id {uuid} NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX participant_tokens_by_participant ON participant_tokens (participant_id);
