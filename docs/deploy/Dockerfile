# An empty image has no way to make a directory but WORKDIR, nor to give it away but COPY.
FROM scratch AS empty
WORKDIR /empty

FROM scratch
COPY rubicon /rubicon
COPY --from=empty --chown=65532:65532 /empty /var/lib/rubicon
USER 65532:65532
WORKDIR /var/lib/rubicon
VOLUME /var/lib/rubicon
ENTRYPOINT ["/rubicon"]
