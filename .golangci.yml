version: "2"
run:
  allow-parallel-runners: true
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    # The layers, from the bottom up; CONTRIBUTING.md has the tour. A package imports from its
    # own layer and those below. Tests may import anything, as they run on whole clusters.
    depguard:
      rules:
        base:
          list-mode: lax
          files: ["${config-path}/internal/base/**", "!$test"]
          deny: &upward
            - { pkg: github.com/strew/strew, desc: "imports point only down the layers; see CONTRIBUTING.md" }
          allow:
            - &base github.com/strew/strew/internal/base
        model:
          list-mode: lax
          files: ["${config-path}/{internal/model,plan,dispersal,repair,quorum}/**", "!$test"]
          deny: *upward
          allow: [
            &model github.com/strew/strew/internal/model,
            &plan github.com/strew/strew/plan,
            &dispersal github.com/strew/strew/dispersal,
            &repair github.com/strew/strew/repair,
            &quorum github.com/strew/strew/quorum,
            *base]
        rpc:
          list-mode: lax
          files: ["${config-path}/internal/rpc/**", "!$test"]
          deny: *upward
          allow: [
            &rpc github.com/strew/strew/internal/rpc,
            *base, *model, *plan, *dispersal, *repair, *quorum]
        ops:
          list-mode: lax
          files: ["${config-path}/internal/ops/**", "!$test"]
          deny: *upward
          allow: [
            &ops github.com/strew/strew/internal/ops,
            *base, *model, *plan, *dispersal, *repair, *quorum, *rpc]
        server:
          list-mode: lax
          files: ["${config-path}/internal/server/**", "!$test"]
          deny: *upward
          allow: [
            &server github.com/strew/strew/internal/server,
            *base, *model, *plan, *dispersal, *repair, *quorum, *rpc, *ops]
        node:
          list-mode: lax
          files: ["${config-path}/{node,client,internal/nodecmd}/**", "!$test"]
          deny: *upward
          allow: [
            &node github.com/strew/strew/node,
            &client github.com/strew/strew/client,
            &nodecmd github.com/strew/strew/internal/nodecmd,
            *base, *model, *plan, *dispersal, *repair, *quorum, *rpc, *ops, *server]
        lab:
          list-mode: lax
          files: ["${config-path}/internal/lab/**", "!$test"]
          deny: *upward
          allow: [
            &lab github.com/strew/strew/internal/lab,
            *base, *model, *plan, *dispersal, *repair, *quorum, *rpc, *ops, *server, *node, *client, *nodecmd]
        simulate:
          list-mode: lax
          files: ["${config-path}/simulate/**", "!$test"]
          deny: *upward
          allow: [
            &simulate github.com/strew/strew/simulate,
            *base, *model, *plan, *dispersal, *repair, *quorum, *rpc, *ops, *server, *node, *client, *nodecmd, *lab]
        app:
          list-mode: lax
          files: ["${config-path}/{internal/app,cmd}/**", "!$test"]
          deny: *upward
          allow: [
            &app github.com/strew/strew/internal/app,
            *base, *model, *plan, *dispersal, *repair, *quorum, *rpc, *ops, *server, *node, *client, *nodecmd, *lab, *simulate]
        no-layer:
          list-mode: lax
          files:
            - "${config-path}/*/**"
            - "!${config-path}/internal/{base,model,rpc,ops,server,nodecmd,lab,app,test}/**"
            - "!${config-path}/{plan,dispersal,repair,quorum,node,client,simulate,cmd}/**"
          deny:
            - { pkg: github.com/strew/strew, desc: "this package is in no layer; move it into one" }
    errcheck:
      # A failed write to the terminal has nowhere to be reported.
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      - { path: example_test\.go, linters: [errcheck], source: defer }
formatters:
  enable: [gofmt, goimports]
