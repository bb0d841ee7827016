function(ctx) {
  traits: { email: ctx.identity.traits.email },
  // ctx.request_url is where the form was sent. The URL that began the flow has the token.
  request_url: ctx.flow.request_url,
  metadata_public: if std.objectHas(ctx.identity, 'metadata_public') then ctx.identity.metadata_public,
}
