//! console-subscriber's server, and a client that keeps what tokio-console would show.
//!
//! A process has one global subscriber, so each file in tests/ holds one test.

use std::collections::HashMap;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};
use std::{panic, thread};

use console_api::field::{Name, Value};
use console_api::instrument::instrument_client::InstrumentClient;
use console_api::instrument::{InstrumentRequest, Update};
use console_api::resources::{self, PollOp, Resource};
use console_api::tasks::{self, Task};
use console_api::{Field, Location};
use console_subscriber::{ConsoleLayer, Server, ServerParts};
use tokio::net::TcpListener;
use tokio::runtime::Builder;
use tonic::transport::server::TcpIncoming;
use tracing::subscriber::NoSubscriber;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;

/// Only a hang takes this long. Everything that a test starts has stopped by then.
pub const DEADLINE: Duration = Duration::from_secs(120);
/// For one step of a test. It is shorter, so that the step which hangs is the one to report it.
const STEP_DEADLINE: Duration = Duration::from_secs(60);

/// Runs `test` with a connected client, on a thread of its own so that a deadlock fails it.
pub fn with_console(test: impl FnOnce(&mut Console) + Send + 'static) {
    let (alive, ended) = mpsc::channel::<()>();
    let thread = thread::spawn(move || {
        let _alive = alive;
        test(&mut Console::start());
    });
    let outcome = ended.recv_timeout(DEADLINE);
    assert_eq!(outcome, Err(RecvTimeoutError::Disconnected), "the test did not finish");
    thread.join().unwrap_or_else(|payload| panic::resume_unwind(payload));
}

/// The client's end. The server stops soon after this is dropped.
pub struct Console {
    updates: Receiver<Update>,
    view: View,
}

impl Console {
    /// Does what `console_subscriber::init` does, but on a port that the system picks.
    fn start() -> Self {
        let (layer, server) = ConsoleLayer::builder()
            .publish_interval(Duration::from_millis(20))
            .retention(Duration::from_secs(1))
            .build();
        let from_the_runtime =
            filter_fn(|it| it.target().starts_with("runtime") || it.target().starts_with("tokio"));
        tracing_subscriber::registry().with(layer.with_filter(from_the_runtime)).init();

        let (sender, updates) = mpsc::channel();
        thread::spawn(move || {
            let _unobserved = tracing::subscriber::set_default(NoSubscriber::default());
            let runtime = Builder::new_current_thread().enable_all().build().unwrap();
            runtime.block_on(async {
                _ = tokio::time::timeout(DEADLINE, serve_and_watch(server, sender)).await;
            });
        });

        let mut console = Self { updates, view: View::default() };
        console.receive(Instant::now() + STEP_DEADLINE, "its first update");
        console
    }

    /// Takes in updates until `look` finds `what` in them.
    #[track_caller]
    pub fn sees<T>(&mut self, what: &str, look: impl Fn(&View) -> Option<T>) -> T {
        let deadline = Instant::now() + STEP_DEADLINE;
        loop {
            if let Some(found) = look(&self.view) {
                return found;
            }
            self.receive(deadline, what);
        }
    }

    #[track_caller]
    fn receive(&mut self, deadline: Instant, what: &str) {
        let Some(left) = deadline.checked_duration_since(Instant::now()) else {
            panic!("the client got updates, but never saw {what}");
        };
        match self.updates.recv_timeout(left) {
            Ok(update) => self.view.apply(update),
            Err(error) => panic!("the client never saw {what}: {error}"),
        }
    }
}

async fn serve_and_watch(server: Server, updates: Sender<Update>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let ServerParts { instrument_server, aggregator, .. } = server.into_parts();
    let router = tonic::transport::Server::builder().add_service(instrument_server);
    tokio::spawn(aggregator.run());
    tokio::spawn(router.serve_with_incoming(TcpIncoming::from(listener)));

    let client = InstrumentClient::connect(format!("http://{address}")).await.unwrap();
    // On a busy machine, one update may hold seconds of events.
    let mut client = client.max_decoding_message_size(usize::MAX);
    let mut stream = client.watch_updates(InstrumentRequest {}).await.unwrap().into_inner();
    while let Some(update) = stream.message().await.unwrap() {
        if updates.send(update).is_err() {
            return;
        }
    }
}

/// All that the updates have said so far. The keys are the console's ids.
#[derive(Default)]
pub struct View {
    pub tasks: HashMap<u64, Task>,
    pub task_stats: HashMap<u64, tasks::Stats>,
    pub resources: HashMap<u64, Resource>,
    pub resource_stats: HashMap<u64, resources::Stats>,
    pub poll_ops: Vec<PollOp>,
}

impl View {
    fn apply(&mut self, update: Update) {
        let tasks = update.task_update.unwrap_or_default();
        self.tasks.extend(tasks.new_tasks.into_iter().map(|it| (it.id.unwrap().id, it)));
        self.task_stats.extend(tasks.stats_update);
        let resources = update.resource_update.unwrap_or_default();
        let new_resources = resources.new_resources.into_iter();
        self.resources.extend(new_resources.map(|it| (it.id.unwrap().id, it)));
        self.resource_stats.extend(resources.stats_update);
        self.poll_ops.extend(resources.new_poll_ops);
    }

    pub fn task(&self, name: &str) -> Option<(&Task, &tasks::Stats)> {
        let is_named = |task: &Task| field(&task.fields, "task.name").is_some_and(|it| it == name);
        let (id, task) = self.tasks.iter().find(|(_, task)| is_named(task))?;
        Some((task, self.task_stats.get(id)?))
    }

    pub fn ended_task(&self, name: &str) -> Option<(Task, tasks::Stats)> {
        let (task, stats) = self.task(name)?;
        stats.dropped_at.map(|_| (task.clone(), *stats))
    }

    /// The resource of that type which the program made at that file and line.
    pub fn resource(&self, of_type: &str, at: (&str, u32)) -> Option<&Resource> {
        let mut resources = self.resources.values();
        resources.find(|it| it.concrete_type == of_type && place(&it.location) == Some(at))
    }

    pub fn attribute(&self, resource: &Resource, name: &str) -> Option<String> {
        let stats = self.resource_stats.get(&resource.id?.id)?;
        field(stats.attributes.iter().filter_map(|it| it.field.as_ref()), name)
    }
}

/// The value of the field that is called `name`, as text.
pub fn field<'a>(fields: impl IntoIterator<Item = &'a Field>, name: &str) -> Option<String> {
    let is_named = |field: &&Field| matches!(&field.name, Some(Name::StrName(it)) if it == name);
    fields.into_iter().find(is_named)?.value.as_ref().map(Value::to_string)
}

/// The file and the line.
pub fn place(location: &Option<Location>) -> Option<(&str, u32)> {
    let location = location.as_ref()?;
    Some((location.file.as_deref()?, location.line?))
}
