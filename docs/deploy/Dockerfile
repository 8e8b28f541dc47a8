FROM scratch
COPY rubicon /rubicon
USER 65532:65532
ENTRYPOINT ["/rubicon"]
