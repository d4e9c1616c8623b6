//! EventService.

use tonic::{Request, Response, Status};

use super::{Api, Reply, convert, generated::event_service_server::EventService};
use crate::proto::{
    DeleteEventRequest, DeleteEventResponse, Event, ListEventsRequest, ListEventsResponse,
    PutEventRequest, PutEventResponse,
};

#[tonic::async_trait]
impl EventService for Api {
    async fn put_event(&self, request: Request<PutEventRequest>) -> Reply<PutEventResponse> {
        let event = request.into_inner().event.unwrap_or_default().checked();
        let event = event.map_err(|error| Status::invalid_argument(format!("event: {error}")))?;
        let stored = Event::of(&event);
        self.engine.events.put(event).await?;
        Ok(Response::new(PutEventResponse {
            event: Some(stored),
        }))
    }

    async fn list_events(&self, request: Request<ListEventsRequest>) -> Reply<ListEventsResponse> {
        let key = request
            .get_ref()
            .key
            .as_ref()
            .map(|key| convert::key(Some(key)))
            .transpose()?;
        let keeper = &self.engine.events;
        let events = keeper.list(key.as_ref());
        let events = events.iter().map(|event| Event {
            from_settings: keeper.is_from_settings(&event.name),
            ..Event::of(event)
        });
        Ok(Response::new(ListEventsResponse {
            events: events.collect(),
        }))
    }

    async fn delete_event(
        &self,
        request: Request<DeleteEventRequest>,
    ) -> Reply<DeleteEventResponse> {
        self.engine.events.delete(request.into_inner().name).await?;
        Ok(Response::new(DeleteEventResponse {}))
    }
}
