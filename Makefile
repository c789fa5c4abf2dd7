# `make demo`, `make fleet-demo` and `make test` install what they need, saying so first.

PREFIX ?= /usr/local
SYSCONFDIR ?= /etc
CARGO ?= cargo
TARGET := $(or $(CARGO_TARGET_DIR),target)
INKLING ?= $(TARGET)/release/inkling
# Debian's AppArmor profile lets Squid run helpers only from /usr/lib/squid.
HELPERDIR ?= $(PREFIX)/lib/squid
UNITDIR ?= $(PREFIX)/lib/systemd/system
ROWS ?= all

# Where .ci/install-packages puts Squid for a user who cannot become root.
export UNPACKED := $(abspath $(TARGET))/unpacked
export PATH := $(PATH):$(UNPACKED)/usr/sbin:$(UNPACKED)/usr/bin
demo fleet-demo test bench-squid: export LD_LIBRARY_PATH := \
	$(if $(LD_LIBRARY_PATH),$(LD_LIBRARY_PATH):)$(UNPACKED)/usr/lib/$(shell $(CC) -print-multiarch 2> /dev/null)

.PHONY: all squid demo fleet-demo test soak bench bench-squid papers install uninstall deb

all:
	$(CARGO) build --release --locked

squid:
	@.ci/install-packages squid faketime

# make demo [LOG=access.log] [CAPACITY=200MB]
demo: squid all
	@$(INKLING) demo $(LOG) $(if $(CAPACITY),--capacity $(CAPACITY)) $(ARGS)

fleet-demo: squid all
	@.ci/install-packages clickhouse-server
	@$(INKLING) fleet demo $(ARGS)

test:
	@.ci/install-packages
	@.ci/install-python $(TARGET)/python
	$(CARGO) test --locked

soak:
	$(CARGO) test --locked -- --ignored --nocapture

# make bench [ARGS='ingest report --lines 100000']
bench:
	@.ci/install-packages squid goaccess calamaris sqlite3 wrk clickhouse-server
	@$(CARGO) bench --locked --bench targets -- $(ARGS)

# make bench-squid LOG=access.log [CAPACITY=46MB] [ROWS=lru,steer-hits] [ARGS=--json]
bench-squid: squid
	@$(MAKE) --no-print-directory all >&2
	@$(INKLING) demo $(LOG) --whole --rows $(ROWS) $(if $(CAPACITY),--capacity $(CAPACITY)) $(ARGS)

# make papers LOG=access.log [CAPACITY=1GB,10GB]
papers:
	@test -n "$(LOG)" || { echo "Name a log, as in: make papers LOG=access.log" >&2; exit 1; }
	@$(CARGO) bench --locked --bench papers -- $(LOG) $(if $(CAPACITY),--capacity $(CAPACITY))

# Under sudo, which has no cargo on its path, this installs what `make` has built.
install: $(if $(shell command -v $(CARGO)),all)
	@test -x $(INKLING) || { echo "Run make first." >&2; exit 1; }
	install -D -m 755 $(INKLING) "$(DESTDIR)$(HELPERDIR)/inkling"
	install -d "$(DESTDIR)$(PREFIX)/bin" "$(DESTDIR)$(UNITDIR)"
	ln -sfr "$(DESTDIR)$(HELPERDIR)/inkling" "$(DESTDIR)$(PREFIX)/bin/inkling"
	sed 's,/usr/bin/inkling,$(PREFIX)/bin/inkling,g' squid/inkling.service | \
		install -m 644 /dev/stdin "$(DESTDIR)$(UNITDIR)/inkling.service"
	umask 022 && $(INKLING) manuals "$(DESTDIR)$(PREFIX)/share"
	install -D -m 644 -t "$(DESTDIR)$(PREFIX)/share/doc/inkling" README.md LICENSE $(wildcard docs/*.md)
	install -D -m 644 -t "$(DESTDIR)$(PREFIX)/share/inkling" squid/inkling.conf squid/inkling.apparmor squid/monitoring/*
	$(if $(wildcard sql/queries/*),install -D -m 644 -t "$(DESTDIR)$(PREFIX)/share/inkling/queries" sql/queries/*)
	@if mkdir -p "$(DESTDIR)$(SYSCONFDIR)/cron.d" 2> /dev/null && test -w "$(DESTDIR)$(SYSCONFDIR)/cron.d"; then \
		sed 's,/usr/bin/inkling,$(PREFIX)/bin/inkling,g' squid/inkling.cron | \
			install -v -m 644 /dev/stdin "$(DESTDIR)$(SYSCONFDIR)/cron.d/inkling" && \
		install -v -D -m 644 squid/inkling.logrotate "$(DESTDIR)$(SYSCONFDIR)/logrotate.d/inkling"; \
	else echo "Left out the cron and logrotate entries: $(DESTDIR)$(SYSCONFDIR) is not writable." >&2; fi

uninstall:
	@! grep -qs '^# BEGIN Inkling' "$(DESTDIR)/etc/squid/squid.conf" || \
		{ echo "Squid still needs the helper. Run 'inkling setup --remove' first." >&2; exit 1; }
	rm -f "$(DESTDIR)$(HELPERDIR)/inkling" "$(DESTDIR)$(PREFIX)/bin/inkling" "$(DESTDIR)$(UNITDIR)/inkling.service" \
		"$(DESTDIR)$(SYSCONFDIR)/cron.d/inkling" "$(DESTDIR)$(SYSCONFDIR)/logrotate.d/inkling"
	cd "$(DESTDIR)$(PREFIX)/share" && rm -rf inkling doc/inkling man/man1/inkling.1 man/man1/inkling-*.1 \
		bash-completion/completions/inkling.bash zsh/*/_inkling fish/vendor_completions.d/inkling.fish

deb:
	rm -rf $(TARGET)/deb
	$(MAKE) install DESTDIR=$(abspath $(TARGET)/deb/root) PREFIX=/usr
	squid/debian/build $(TARGET)/deb/root
