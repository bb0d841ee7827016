# Merge this into Kratos's configuration, for each method by which people can sign up.
# TOKEN comes from `anteroom token create --scope internal:invitations`.
selfservice:
  flows:
    registration:
      after:
        password:
          hooks:
            # With parse, Kratos calls this before it saves the identity, and obeys the answer.
            - hook: web_hook
              config:
                url: http://anteroom:9003/internal/check-invitation?format=kratos
                method: POST
                body: file:///etc/kratos/invitation.jsonnet
                response: {parse: true}
                auth: &token
                  type: api_key
                  config: {in: header, name: Authorization, value: Bearer TOKEN}
            # Without it, afterwards.
            - hook: web_hook
              config:
                url: http://anteroom:9003/internal/consume-invitation?format=kratos
                method: POST
                body: file:///etc/kratos/invitation.jsonnet
                auth: *token
